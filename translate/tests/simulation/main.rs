//! Gateways, their clients and the built-in server in memory, on a clock that the test turns.

mod conformance;
mod device;
mod linked;
mod notifies;
mod partners;
mod people;
mod random;
mod timing;
mod world;
