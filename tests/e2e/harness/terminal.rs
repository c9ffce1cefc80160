//! Real chat clients, each on the screen of a tmux server of its own.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::thread;

use tempfile::TempDir;

use super::runner::named_by;
use super::server::write_key_files;
use super::{PASSWORD, glob, note, wait_for};

/// Keeps all of Irssi's output in one window, and lets it take fast typing for typing. The
/// reference SILC client is built on Irssi. With no servers listed, neither calls out.
const IRSSI_CONFIG: &str = r#"servers = ();
settings = {
  "fe-common/core" = {
    autocreate_windows = "no"; use_status_window = "no";
    autocreate_own_query = "no"; autocreate_query_level = "NONE";
  };
  "fe-text" = { paste_detect_time = "0"; };
  "irc/core" = { cmd_queue_speed = "0"; };
};
"#;

const KEY_PROMPT: &str = "accept the key";

pub(crate) struct Terminal {
    name: String,
    home: TempDir,
}

impl Terminal {
    /// The reference client, registered on the SILC server at this port.
    #[track_caller]
    pub(crate) fn silc(port: u16, nick: &str) -> Self {
        Self::silc_with(port, nick, &[])
    }

    /// The same, with lines to enter before it connects.
    #[track_caller]
    pub(crate) fn silc_with(port: u16, nick: &str, setup: &[&str]) -> Self {
        let terminal = Self::silc_offline(nick);
        for line in setup {
            terminal.enter(line);
        }
        terminal.enter(&format!("/connect 127.0.0.1 {port}"));
        terminal.expect("Welcome to");
        terminal
    }

    /// The same before it connects.
    #[track_caller]
    pub(crate) fn silc_offline(nick: &str) -> Self {
        let terminal = Self::new(nick, ".silc/silc.conf", IRSSI_CONFIG);
        write_key_files(nick, &terminal.home().join(".silc"));
        let program = named_by("SILC_CLIENT").expect("SILC_CLIENT");
        terminal.launch(&[&program.to_string_lossy(), "-!"]);
        // It warns of keys under 4096 bits.
        terminal.expect("Press <Enter>");
        terminal.enter("");
        terminal.expect("[1]");
        terminal
    }

    /// The reference client as a tool for key files. Its screen stays when it has ended.
    pub(crate) fn silc_tool(arguments: &[&str]) -> Self {
        let terminal = Self::new("tool", ".silc/silc.conf", IRSSI_CONFIG);
        let program = named_by("SILC_CLIENT").expect("SILC_CLIENT");
        let start = [
            "sh",
            "-c",
            r#""$0" "$@"; read -r end"#,
            &program.to_string_lossy(),
            "-!",
        ];
        terminal.launch(&[&start, arguments].concat());
        terminal
    }

    /// Irssi, logged in to the bouncer at this port.
    #[track_caller]
    pub(crate) fn irssi(port: u16, user: &str) -> Self {
        let connect = format!("/connect 127.0.0.1 {port} {user}@irssi:{PASSWORD}");
        Self::irssi_by(&connect, user)
    }

    /// Irssi, logged in by this command.
    #[track_caller]
    pub(crate) fn irssi_by(connect: &str, user: &str) -> Self {
        let terminal = Self::new(user, ".irssi/config", IRSSI_CONFIG);
        terminal.launch(&["irssi", "-!"]);
        terminal.expect("[1]");
        terminal.enter(connect);
        terminal.expect("Welcome to");
        terminal
    }

    /// WeeChat, logged in to the bouncer at this port with SASL.
    #[track_caller]
    pub(crate) fn weechat(port: u16, user: &str) -> Self {
        let connect = format!(
            "/server add bnc 127.0.0.1/{port} -nicks={user} -sasl_mechanism=plain \
             -sasl_username={user}@weechat -sasl_password={PASSWORD};/connect bnc"
        );
        Self::weechat_by(&connect, user)
    }

    /// WeeChat, logged in by these commands, which semicolons separate.
    #[track_caller]
    pub(crate) fn weechat_by(connect: &str, user: &str) -> Self {
        let terminal = Self::new(user, "weechat/weechat.conf", "");
        // The option is `ssl` before WeeChat 4 and `tls` since; each ignores the other.
        let setup = format!(
            "/set weechat.look.paste_max_lines -1;/mute /set irc.server_default.tls off;\
             /set irc.server_default.anti_flood_prio_high 0;{connect}"
        );
        terminal.launch(&["weechat", "-d", "weechat", "-P", "irc", "-r", &setup]);
        // Its prompt has the user modes, whichever buffer it shows.
        terminal.expect(&format!("[{user}(i"));
        terminal
    }

    fn new(name: &str, config: &str, text: &str) -> Self {
        let home = TempDir::new().expect("a temporary directory");
        let config = home.path().join(config);
        fs::create_dir_all(config.parent().expect("a directory")).expect("a writable directory");
        fs::write(config, text).expect("a writable directory");
        Self {
            name: name.to_owned(),
            home,
        }
    }

    fn launch(&self, program: &[&str]) {
        self.tmux(&[&["new-session", "-d", "-x", "200", "-y", "300"], program].concat());
    }

    pub(crate) fn home(&self) -> &Path {
        self.home.path()
    }

    /// Types a line and presses Enter.
    pub(crate) fn enter(&self, line: &str) {
        note(&self.name, format_args!("types {line}"));
        self.tmux(&["send-keys", "-l", "--", &format!("{line}\r")]);
    }

    /// Waits until the pattern matches part of a line on the screen, and returns that line.
    /// Meanwhile it accepts each key that the reference client asks about.
    #[track_caller]
    pub(crate) fn expect(&self, pattern: &str) -> String {
        let within = format!("*{}*", pattern.replace(" || ", "* || *"));
        let line = wait_for(&format!("`{pattern}` on {}'s screen", self.name), || {
            let screen = self.screen();
            if screen.contains(KEY_PROMPT) && !pattern.contains(KEY_PROMPT) {
                self.enter("y");
                wait_for("the prompt to go", || {
                    (self.screen() != screen).then_some(())
                });
            }
            let found = screen.lines().find(|line| glob(&within, line));
            if found.is_none() && screen.contains("Received client public key") {
                // After asking about a peer's key, the reference client may stop drawing new lines.
                self.tmux(&["send-keys", "C-l"]);
            }
            found.map(str::to_owned)
        });
        note(&self.name, format_args!("shows {line}"));
        line
    }

    /// Empties the window of Irssi or the reference client.
    #[track_caller]
    pub(crate) fn clear(&self) {
        self.enter("/clear");
        self.enter("/echo (cleared)");
        wait_for("a clear screen", || {
            let screen = self.screen();
            (screen.contains("(cleared)") && screen.lines().count() <= 4).then_some(())
        });
    }

    /// The lines on the screen that are not blank.
    pub(crate) fn screen(&self) -> String {
        let screen = self.tmux(&["capture-pane", "-p"]);
        let lines = screen
            .lines()
            .filter(|line| line.contains(char::is_alphanumeric));
        lines.flat_map(|line| [line, "\n"]).collect()
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        let output = Command::new("tmux")
            .args(["-u", "-f", "/dev/null", "-S"])
            .arg(self.home().join("tmux"))
            .args(arguments)
            .current_dir(self.home())
            .env("HOME", self.home())
            .env("LC_ALL", "C.UTF-8")
            .envs(["IRCNICK", "IRCUSER", "IRCNAME"].map(|name| (name, &self.name)))
            .env_remove("TMUX")
            .output()
            .expect("tmux");
        String::from_utf8_lossy(&output.stdout).into_owned()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if thread::panicking() {
            note(&format!("{}'s screen:", self.name), self.screen());
        }
        // Irssi takes SIGHUP as an order to reload, and would outlive its terminal.
        let pid = self.tmux(&["display-message", "-p", "#{pane_pid}"]);
        if let Ok(pid) = pid.trim().parse::<u32>() {
            let _ = Command::new("sh")
                .args(["-c", &format!("kill -s KILL {pid}")])
                .status();
        }
        self.tmux(&["kill-server"]);
    }
}
