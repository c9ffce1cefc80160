//! A standalone SILC server.
