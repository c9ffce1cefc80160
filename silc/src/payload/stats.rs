//! The figures in the reply to STATS.

use crate::argument::Argument;
use crate::wire::{DecodeError, Put, Reader, TooLong};

macro_rules! stats {
    ($($field:ident: $doc:literal,)*) => {
        /// A server's statistics. What it does not know is zero.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
        pub struct Stats {
            $(#[doc = $doc] pub $field: u32,)*
        }

        impl Argument for Stats {
            const WHAT: &'static str = "statistics";

            fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
                let mut reader = Reader::new(bytes, Self::WHAT);
                Ok(Self { $($field: reader.u32().unwrap_or(0),)* })
            }

            fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
                $(out.put_u32(self.$field);)*
                Ok(())
            }
        }
    };
}

stats! {
    started: "When the server started, in Unix seconds.",
    uptime: "Seconds since then.",
    local_clients: "Clients on this server.",
    local_channels: "Channels on this server.",
    local_server_operators: "Server operators on this server.",
    local_router_operators: "Router operators on this server.",
    cell_clients: "Clients in the cell.",
    cell_channels: "Channels in the cell.",
    cell_servers: "Servers in the cell.",
    clients: "Clients on the network.",
    channels: "Channels on the network.",
    servers: "Servers on the network.",
    routers: "Routers on the network.",
    server_operators: "Server operators on the network.",
    router_operators: "Router operators on the network.",
}
