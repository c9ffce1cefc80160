//! Translation between IRC and SILC, with no I/O.
//!
//! A [`Gateway`] turns IRC commands into SILC requests, and SILC events into [`Record`]s.
//! [`render`] turns a record into the lines for one device, live or from the scrollback.

mod charset;
mod gateway;
mod marks;
mod modes;
mod names;
mod notes;
mod record;
mod remark;
mod render;
mod stamp;
mod text;

pub use charset::Charset;
pub use gateway::{
    Change, Folders, Gateway, Link, MaybeClient, Now, Outgoing, Output, Pin, PinnedNick, Recipient,
    Remembered, Service, Settings, Terms, Ticket,
};
pub use names::{channel_to_irc, channel_to_silc, fold, nick_to_irc, nick_to_silc};
pub use notes::author_mark;
pub use record::{Flags, Kind, Record};
pub use remark::{Referent, is_remark};
pub use render::{Present, Viewer, render};
pub use stamp::{Stamp, format_time, msgid, parse_msgid, parse_time};
pub use text::{MAX_TEXT, Piece, lines, without_formatting};
