//! The client against a scripted server that misbehaves as silcd does.

mod jobs;
mod keys;
mod linked;
mod login;
mod mock;
mod order;
mod peers;
mod private;
mod redelivery;
mod replies;
mod resume;
