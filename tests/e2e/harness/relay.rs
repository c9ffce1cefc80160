//! A TCP relay, to watch a link or to break it while both of its ends live on.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::Arc;

use super::transcript::spawn;
use super::wait::Watched;
use super::{Port, note};

pub(crate) struct Relay {
    port: Port,
    state: Arc<Watched<State>>,
}

#[derive(Default)]
struct State {
    target: u16,
    sockets: Vec<Arc<TcpStream>>,
    connections: usize,
    sent: usize,
    frozen: bool,
    /// The connections up to this one swallow all, closes included.
    muted: usize,
    refusing: bool,
    ended: bool,
}

impl Relay {
    pub(crate) fn to(target: u16) -> Self {
        let port = Port::reserve();
        let listener = TcpListener::bind(port.address()).expect("a free port");
        let state = Arc::new(Watched::<State>::default());
        state.with(|state| state.target = target);
        let shared = state.clone();
        spawn(move || {
            for near in listener.incoming().flatten() {
                let (ended, refusing, target) = shared.with(|state| {
                    state.connections += 1;
                    (state.ended, state.refusing, state.target)
                });
                if ended {
                    return;
                }
                if !refusing && let Ok(far) = TcpStream::connect((Ipv4Addr::LOCALHOST, target)) {
                    link(Arc::new(near), Arc::new(far), &shared);
                }
            }
        });
        Self { port, state }
    }

    pub(crate) fn port(&self) -> u16 {
        self.port.number()
    }

    pub(crate) fn address(&self) -> String {
        self.port.address()
    }

    /// Bytes passed towards the target.
    pub(crate) fn sent(&self) -> usize {
        self.state.with(|state| state.sent)
    }

    /// Connections that came in, refused ones included.
    pub(crate) fn connections(&self) -> usize {
        self.state.with(|state| state.connections)
    }

    /// Holds back all bytes and closes, in both directions.
    pub(crate) fn freeze(&self) {
        note("relay", "freezes");
        self.state.with(|state| state.frozen = true);
    }

    /// Has the open connections carry nothing any more, without a word to either end.
    pub(crate) fn mute(&self) {
        note("relay", "goes silent");
        self.state.with(|state| state.muted = state.connections);
    }

    pub(crate) fn thaw(&self) {
        self.state.with(|state| state.frozen = false);
    }

    /// Takes new connections elsewhere, as a name with several addresses may.
    pub(crate) fn redirect(&self, target: u16) {
        self.state.with(|state| state.target = target);
    }

    /// Whether to close each new connection at once.
    pub(crate) fn refuse(&self, refusing: bool) {
        self.state.with(|state| state.refusing = refusing);
    }

    /// Closes every open connection at both ends.
    pub(crate) fn cut(&self) {
        note("relay", "cuts its links");
        for socket in self.state.with(|state| std::mem::take(&mut state.sockets)) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.state.with(|state| state.ended = true);
        self.cut();
        self.thaw();
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(self.address());
    }
}

fn link(near: Arc<TcpStream>, far: Arc<TcpStream>, state: &Arc<Watched<State>>) {
    state.with(|state| state.sockets.extend([near.clone(), far.clone()]));
    let serial = state.with(|state| state.connections);
    for (from, to, counted) in [(near.clone(), far.clone(), true), (far, near, false)] {
        let _ = to.set_nodelay(true);
        let state = state.clone();
        spawn(move || {
            let mut buffer = [0; 8192];
            loop {
                let length = super::read_some(&*from, &mut buffer).unwrap_or(0);
                state.wait("the relay to thaw", |state| (!state.frozen).then_some(()));
                match (state.with(|state| state.muted >= serial), length) {
                    (true, 0) => return,
                    (true, _) => continue,
                    _ => {}
                }
                if counted {
                    state.with(|state| state.sent += length);
                }
                if length == 0 || (&*to).write_all(&buffer[..length]).is_err() {
                    let _ = to.shutdown(Shutdown::Write);
                    return;
                }
            }
        });
    }
}
