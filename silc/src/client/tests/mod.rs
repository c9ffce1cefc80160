//! The client against a scripted server that misbehaves as silcd does.

mod jobs;
mod keys;
mod login;
mod mock;
mod order;
mod peers;
mod private;
mod replies;
mod resume;
