//! Translation between IRC and SILC.
