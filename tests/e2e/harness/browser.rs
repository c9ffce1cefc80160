//! Headless Chromium, driven through its DevTools protocol.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use super::process::{Log, Process};
use super::{PATIENCE, note, wait_for};

pub(crate) struct Browser {
    socket: WebSocket<TcpStream>,
    session: Value,
    calls: u64,
    _process: Process,
    _profile: TempDir,
}

impl Browser {
    #[track_caller]
    pub(crate) fn start() -> Self {
        let profile = TempDir::new().expect("a temporary directory");
        let mut command = Command::new("chromium");
        command.args([
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--hide-scrollbars",
        ]);
        command.args([
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
        ]);
        command.args([
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]);
        command.args(
            rustix::process::geteuid()
                .is_root()
                .then_some("--no-sandbox"),
        );
        command.arg(format!("--user-data-dir={}", profile.path().display()));
        command.args(["--remote-debugging-port=0", "about:blank"]);
        let log = Log::default();
        let process = Process::start("chromium", command, "", &log);
        let url = log
            .expect("DevTools listening on *")
            .replace("DevTools listening on ", "");
        let socket = TcpStream::connect(url.split('/').nth(2).expect("a host")).expect("DevTools");
        socket
            .set_read_timeout(Some(PATIENCE))
            .expect("an open socket");
        let socket = tungstenite::client(url, socket).expect("a WebSocket").0;
        let mut browser = Self {
            socket,
            session: Value::Null,
            calls: 0,
            _process: process,
            _profile: profile,
        };
        let mut tab = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        tab["flatten"] = true.into();
        browser.session = browser.call("Target.attachToTarget", tab)["sessionId"].take();
        browser
    }

    pub(crate) fn open(&mut self, url: &str) {
        self.call("Page.navigate", json!({ "url": url }));
    }

    /// Sets the window's size, and a `light` or `dark` scheme.
    pub(crate) fn emulate(&mut self, width: u32, height: u32, scheme: &str) {
        let size =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.call("Emulation.setDeviceMetricsOverride", size);
        let features = json!([{ "name": "prefers-color-scheme", "value": scheme }]);
        self.call(
            "Emulation.setEmulatedMedia",
            json!({ "features": features }),
        );
    }

    /// The value of a JavaScript expression, or null while a page loads.
    pub(crate) fn evaluate(&mut self, expression: &str) -> Value {
        let params =
            json!({ "expression": expression, "returnByValue": true, "userGesture": true });
        self.call("Runtime.evaluate", params)["result"]["value"].clone()
    }

    /// Waits until a page has loaded that shows this text.
    #[track_caller]
    pub(crate) fn expect(&mut self, text: &str) {
        let shows = format!(
            "document.readyState == 'complete' && document.body.innerText.includes({text:?})"
        );
        wait_for(&format!("`{text}` in the browser"), || {
            (self.evaluate(&shows) == true).then_some(())
        });
    }

    /// Waits until a JavaScript expression is true.
    #[track_caller]
    pub(crate) fn until(&mut self, condition: &str) {
        let check = format!("document.readyState == 'complete' && Boolean({condition})");
        wait_for(condition, || (self.evaluate(&check) == true).then_some(()));
    }

    /// Types into fields of the form that has a button with this text, and clicks that.
    #[track_caller]
    pub(crate) fn press(&mut self, button: &str, fields: &[(&str, &str)]) {
        self.fill(button, fields);
        self.click(&labelled(button), 1);
    }

    /// Types into them, and leaves the focus in the last.
    #[track_caller]
    pub(crate) fn fill(&mut self, button: &str, fields: &[(&str, &str)]) {
        let button = labelled(button);
        self.until(&button);
        for (name, value) in fields {
            let field = format!("{button}.form.elements[{name:?}]");
            self.until(&format!("({field}.focus(), {field}.select(), true)"));
            self.type_text(value);
        }
    }

    /// Clicks so many times with the mouse, on the element that an expression gives.
    #[track_caller]
    pub(crate) fn click(&mut self, element: &str, times: u32) {
        note("browser", format_args!("clicks {element}"));
        let middle = format!(
            "{{ const it = {element}; it.scrollIntoView({{ block: 'nearest' }});
            const box = it.getClientRects()[0]; [box.x + box.width / 2, box.y + box.height / 2] }}"
        );
        self.until(element);
        let (x, y): (f64, f64) = serde_json::from_value(self.evaluate(&middle)).expect("a place");
        for count in 1..=times {
            for kind in ["mousePressed", "mouseReleased"] {
                let event =
                    json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": count });
                self.call("Input.dispatchMouseEvent", event);
            }
        }
    }

    /// Clicks a link, or opens a `details`, by its text.
    #[track_caller]
    pub(crate) fn follow(&mut self, text: &str) {
        self.click(&labelled(text), 1);
    }

    pub(crate) fn type_text(&mut self, text: &str) {
        self.call("Input.insertText", json!({ "text": text }));
    }

    /// Presses `Tab` or `Enter`.
    pub(crate) fn key(&mut self, key: &str) {
        let (code, text) = if key == "Tab" { (9, "") } else { (13, "\r") };
        for kind in ["keyDown", "keyUp"] {
            let event =
                json!({ "type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text });
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    /// Runs no script of a page from here on.
    pub(crate) fn disable_scripts(&mut self) {
        self.call(
            "Emulation.setScriptExecutionDisabled",
            json!({ "value": true }),
        );
    }

    /// Saves a picture of the whole page, if `SCREENSHOTS` names a directory.
    pub(crate) fn screenshot(&mut self, name: &str) {
        if let Some(directory) = env::var_os("SCREENSHOTS") {
            let whole = "({ x: 0, y: 0, width: innerWidth, height: document.documentElement.scrollHeight, scale: 1 })";
            let params = json!({ "clip": self.evaluate(whole), "captureBeyondViewport": true });
            let shot = self.call("Page.captureScreenshot", params);
            let png = BASE64_STANDARD.decode(shot["data"].as_str().expect("a picture"));
            let path = Path::new(&directory).join(format!("{name}.png"));
            fs::write(path, png.expect("Base64")).expect("a writable directory");
        }
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({ "id": self.calls, "method": method, "params": params });
        if !self.session.is_null() {
            call["sessionId"] = self.session.clone();
        }
        self.socket
            .send(Message::text(call.to_string()))
            .expect("a running browser");
        loop {
            let message = match self.socket.read() {
                Err(tokio_tungstenite::tungstenite::Error::Io(error))
                    if error.kind() == std::io::ErrorKind::Interrupted =>
                {
                    continue;
                }
                message => message.expect("an answer from the browser").into_data(),
            };
            let mut answer: Value = serde_json::from_slice(&message).expect("JSON");
            if answer["id"] == self.calls {
                return answer["result"].take();
            }
        }
    }
}

impl Drop for Browser {
    /// Lets it end its own children, which a kill would leave behind for a while.
    fn drop(&mut self) {
        let close = json!({ "id": 0, "method": "Browser.close" });
        let _ = self.socket.send(Message::text(close.to_string()));
        while self.socket.read().is_ok() {}
    }
}

/// An expression for the first button, link or summary with this text.
pub(crate) fn labelled(text: &str) -> String {
    format!(
        "[...document.querySelectorAll('button, a, summary')].find(it => it.textContent == {text:?})"
    )
}
