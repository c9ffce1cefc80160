//! Passes the listeners, the connections and the network to the next process, and takes them over.

use std::net::{SocketAddr, TcpListener, TcpStream};

use serde::{Deserialize, Serialize};
use silc::{Link, LinkConfig, Secret, plain};

use super::connection::Paused;
use super::hub::Hub;
use crate::Error;
use crate::network::{self, ConnectionId, Network};

const VERSION: u32 = 1;

/// A server that has paused, for [`Server::take_over`](super::Server::take_over).
#[derive(Debug, Default)]
pub struct Handover {
    /// Versioned plain data. It has every key and held message in it, so keep it off the disk.
    pub state: Secret,
    /// Each listener, with the address that the configuration gave for it.
    pub listeners: Vec<(SocketAddr, TcpListener)>,
    /// The connections, in the order that `state` has them in.
    pub sockets: Vec<TcpStream>,
}

#[derive(Serialize, Deserialize)]
struct State {
    version: u32,
    network: network::Handover,
    connections: Vec<Handed>,
}

#[derive(Serialize, Deserialize)]
struct Handed {
    id: u64,
    is_own: bool,
    link: Secret,
    /// Encrypted already, and ahead of the link's own output.
    unsent: Secret,
}

/// A connection that goes on in this process.
pub(super) struct Adopted {
    pub(super) id: ConnectionId,
    pub(super) is_own: bool,
    pub(super) socket: tokio::net::TcpStream,
    pub(super) link: Box<Link>,
    pub(super) unsent: Vec<u8>,
}

/// Call it once every task has paused. A connection that is left out ends as if it had dropped.
pub(super) fn pack(hub: &Hub) -> Handover {
    let ((listeners, paused), network) = (hub.take_paused(), hub.hand_over());
    let (mut connections, mut sockets) = (Vec::new(), Vec::new());
    for Paused {
        id,
        is_own,
        socket,
        mut link,
        unsent,
        send_queue,
    } in paused
    {
        for packet in send_queue.take(usize::MAX) {
            _ = link.send(&packet);
        }
        if send_queue.ending().is_some() {
            _ = socket.try_write(&[unsent, link.take_output()].concat());
        } else if let (Some(link), Ok(socket)) = (link.hand_over(), socket.into_std()) {
            connections.push(Handed {
                id: id.0,
                is_own,
                link,
                unsent: unsent.into(),
            });
            sockets.push(socket);
        }
    }
    let state = plain::encode(&State {
        version: VERSION,
        network,
        connections,
    });
    Handover {
        state: state.unwrap_or_default(),
        listeners,
        sockets,
    }
}

/// Fills a new network. Gives the connections that go on, and those that it must be told have ended.
pub(super) fn unpack(
    (state, sockets): (&[u8], Vec<TcpStream>),
    network: &mut Network,
    config: &LinkConfig,
) -> Result<(Vec<Adopted>, Vec<ConnectionId>), Error> {
    let fault = |cause: &dyn std::fmt::Display| Error::Handover(cause.to_string());
    let state: State = plain::decode(state, "state").map_err(|it| fault(&it))?;
    if state.version != VERSION {
        return Err(fault(&format_args!("its version is {}", state.version)));
    }
    let mut missing = std::collections::BTreeSet::from_iter(
        network.take_over(state.network).map_err(|it| fault(&it))?,
    );
    let adopt = |(handed, socket): (Handed, TcpStream)| {
        let link = Link::take_over(config.clone(), &handed.link, rand::make_rng()).ok()?;
        let (id, socket) = (ConnectionId(handed.id), socket.try_into().ok()?);
        let (is_own, link, unsent) = (handed.is_own, link.into(), handed.unsent.to_vec());
        missing.remove(&id).then_some(Adopted {
            id,
            is_own,
            socket,
            link,
            unsent,
        })
    };
    let adopted = state
        .connections
        .into_iter()
        .zip(sockets)
        .filter_map(adopt)
        .collect();
    Ok((adopted, missing.into_iter().collect()))
}
