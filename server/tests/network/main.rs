//! The server's core in memory, fed with packets that no honest client library would send.

#![cfg(test)]

mod commands;
mod limits;
mod messages;
mod permissions;
mod persistence;
mod sessions;
mod world;
