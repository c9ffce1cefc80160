//! What phones and modern clients use: notifications, tags between bouncers, accounts and labels.

mod extras;
mod mock;
mod notifications;
mod others;
mod remarks;

use crate::harness::*;

const MODERN: &str =
    "message-tags server-time echo-message batch labeled-response draft/message-redaction";

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    let topics = [
        extras::trials,
        notifications::trials,
        others::trials,
        remarks::trials,
    ];
    topics.into_iter().flat_map(|trials| trials()).collect()
}

/// The users `me` and `ann` of two bouncers, on `#c`, which me founded.
struct Pair {
    me: Device,
    ann: Device,
    ours: Bouncer,
    theirs: Bouncer,
    server: Server,
}

impl Pair {
    fn start() -> Self {
        Self::on(Server::start())
    }

    fn on(server: Server) -> Self {
        let mut theirs = Bouncer::new();
        let ours = Bouncer::start(&server.address());
        theirs.add_user("ann");
        theirs.add_network("ann", "net", &server.address());
        theirs.run();
        let (mut me, mut ann) = (ours.device("me@a", MODERN), theirs.device("ann@a", MODERN));
        me.join("#c");
        ann.join("#c");
        me.expect(":ann!* JOIN *");
        Self {
            me,
            ann,
            ours,
            theirs,
            server,
        }
    }

    /// Has me say something, and gives its `msgid` on each side.
    #[track_caller]
    fn say(&mut self, target: &str, text: &str) -> [String; 2] {
        self.me.send(&format!("PRIVMSG {target} :{text}"));
        let pattern = format!(":me!* PRIVMSG * :*{text}");
        [&mut self.me, &mut self.ann].map(|it| it.expect(&pattern).tag("msgid").to_owned())
    }
}

/// Whether any file of the store holds this text.
fn is_on_disk(bouncer: &Bouncer, text: &str) -> bool {
    let files = std::fs::read_dir(bouncer.data_dir()).unwrap().flatten();
    let mut contents = files.filter_map(|file| std::fs::read(file.path()).ok());
    contents.any(|bytes| memchr::memmem::find(&bytes, text.as_bytes()).is_some())
}
