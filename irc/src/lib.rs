//! IRC lines, tags, numerics and capabilities, with no I/O.
//!
//! The IRC crates that exist either bring a client and a runtime with them or let any string reach
//! the wire. A gateway relays foreign text, so its writer must make a malformed line impossible.
//!
//! ```
//! use silcbnc_irc::{Message, numeric};
//!
//! let welcome = Message::new(numeric::RPL_WELCOME).source("irc.test").param("me").text("Hi");
//! assert_eq!(welcome.to_string(), ":irc.test 001 me :Hi");
//! assert_eq!(Message::parse("privmsg #c :a b")?.get(1), Some("a b"));
//! # Ok::<(), silcbnc_irc::ParseError>(())
//! ```

mod caps;
mod dcc;
mod framing;
pub mod mask;
mod message;
pub mod numeric;
mod source;
mod tags;
mod writer;

pub use caps::Caps;
pub use dcc::DccSend;
pub use framing::{LineBuffer, LineTooLong, MAX_INPUT};
pub use message::{Message, ParseError};
pub use source::Source;
pub use tags::Tags;
pub use writer::{Line, MAX_LINE};
