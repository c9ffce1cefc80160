//! The set-up that most tests start from.

use super::{Bouncer, Device, Peer, Server};

/// The user `me`, attached as device `a`, and the peer `bob` on `#c`, which bob founded.
pub(crate) struct Scene {
    pub(crate) me: Device,
    pub(crate) bob: Peer,
    pub(crate) bouncer: Bouncer,
    pub(crate) server: Server,
}

impl Scene {
    #[track_caller]
    pub(crate) fn start(caps: &str) -> Self {
        Self::on(Server::start(), caps)
    }

    /// The same, with a server that the test has set up.
    #[track_caller]
    pub(crate) fn on(server: Server, caps: &str) -> Self {
        let bouncer = Bouncer::start(&server.address());
        Self::around(server, bouncer, caps)
    }

    /// The same, with a server and a running bouncer that the test has set up.
    #[track_caller]
    pub(crate) fn around(server: Server, bouncer: Bouncer, caps: &str) -> Self {
        let bob = Peer::connect(server.port(), "bob");
        bob.join("c");
        let mut me = bouncer.device("me@a", caps);
        me.join("#c");
        bob.expect("joined me c");
        Self {
            me,
            bob,
            bouncer,
            server,
        }
    }

    /// Checks that a message passes on `#c` from me to bob, and then one from bob to me.
    #[track_caller]
    pub(crate) fn talk(&mut self, text: &str) {
        self.me.send(&format!("PRIVMSG #c :{text}?"));
        self.bob.expect(&format!("message me c :{text}?"));
        self.hear(&format!("{text}!"));
    }

    /// Has bob say something on `#c`, and returns all that the device gets up to and with it.
    #[track_caller]
    pub(crate) fn hear(&mut self, text: &str) -> Vec<super::Line> {
        self.bob.say("c", text);
        self.me.until(&format!(":bob!* PRIVMSG #c :{text}"))
    }
}
