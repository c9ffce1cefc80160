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

    /// Fills in fields of the form that has a button with this text, and presses that.
    #[track_caller]
    pub(crate) fn press(&mut self, button: &str, fields: &[(&str, &str)]) {
        note("browser", format_args!("presses {button}"));
        let script = format!(
            "{{ const button = [...document.querySelectorAll('button')].find(b => b.textContent == {button:?});
            for (const [name, value] of {}) button.form.elements[name].value = value;
            button.click(); true }}",
            json!(fields)
        );
        assert_eq!(
            self.evaluate(&script),
            true,
            "there is no button `{button}`"
        );
    }

    /// Saves a picture of the window, if `SCREENSHOTS` names a directory.
    pub(crate) fn screenshot(&mut self, name: &str) {
        if let Some(directory) = env::var_os("SCREENSHOTS") {
            let shot = self.call("Page.captureScreenshot", json!({}));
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
