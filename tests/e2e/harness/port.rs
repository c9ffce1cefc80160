//! Loopback ports that stay a test's own, even while its daemon is down.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process;
use std::sync::atomic::{AtomicU32, Ordering};

use tokio::net::TcpSocket;

// Below the range from which systems pick the ports of outgoing connections.
const FIRST: u32 = 20_000;
const COUNT: u32 = 12_000;

/// A TCP port. Holding the UDP port of the same number keeps other tests and other runs off it.
pub(crate) struct Port {
    address: SocketAddr,
    _claim: UdpSocket,
}

impl Port {
    pub(crate) fn reserve() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let offset = process::id().wrapping_mul(997) % COUNT;
        (0..COUNT)
            .map(|_| FIRST + (offset + NEXT.fetch_add(1, Ordering::Relaxed)) % COUNT)
            .find_map(|number| Self::claim(u16::try_from(number).ok()?))
            .expect("a free port")
    }

    fn claim(number: u16) -> Option<Self> {
        let address = (Ipv4Addr::LOCALHOST, number).into();
        let claim = UdpSocket::bind(address).ok()?;
        // Bound but never listening, so a copy that a forked child briefly holds is harmless.
        let probe = TcpSocket::new_v4().ok()?;
        probe.set_reuseaddr(true).ok()?;
        probe.bind(address).ok()?;
        Some(Self {
            address,
            _claim: claim,
        })
    }

    pub(crate) fn number(&self) -> u16 {
        self.address.port()
    }

    pub(crate) fn address(&self) -> String {
        self.address.to_string()
    }

    /// The value of a `listen` setting.
    pub(crate) fn listen(&self) -> String {
        format!("[\"{}\"]", self.address)
    }
}
