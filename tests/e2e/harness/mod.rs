//! What the tests share: the programs under test, their counterparts, and ways to wait for them.

#![allow(dead_code, unused_imports)]

#[macro_use]
mod runner;

mod authority;
mod bouncer;
mod browser;
mod device;
mod disk;
mod home;
mod http;
mod ii;
mod line;
mod peer;
mod port;
mod process;
mod relay;
mod scene;
mod server;
mod tab;
mod terminal;
mod tls;
mod transcript;
mod wait;

pub(crate) use authority::Authority;
pub(crate) use bouncer::{Bouncer, PASSWORD};
pub(crate) use browser::{Browser, labelled};
pub(crate) use device::Device;
pub(crate) use disk::Disk;
pub(crate) use home::copy_directory;
pub(crate) use http::{Http, Response};
pub(crate) use ii::Ii;
pub(crate) use line::{Line, Lines, glob};
pub(crate) use peer::{Peer, channel, key_pair, nickname};
pub(crate) use port::Port;
pub(crate) use relay::Relay;
pub(crate) use runner::{Need, run, trial};
pub(crate) use scene::Scene;
pub(crate) use server::{OPERATOR, OPERATOR_PASSPHRASE, Server, Site};
pub(crate) use tab::{Filled, Tab};
pub(crate) use terminal::Terminal;
pub(crate) use tls::Certificate;
pub(crate) use transcript::{inherit, note, spawn};
pub(crate) use wait::{PATIENCE, read_some, wait_for};
