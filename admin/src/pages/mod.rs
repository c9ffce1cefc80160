//! The HTML pages, each with what its forms do. Their templates escape every value.

pub(crate) mod account;
pub(crate) mod invitation;
mod lines;
pub(crate) mod login;
pub(crate) mod network;
pub(crate) mod new_user;
mod notifications;
pub(crate) mod overview;
mod rows;
pub(crate) mod server;
mod session;
mod subject;
pub(crate) mod user;
