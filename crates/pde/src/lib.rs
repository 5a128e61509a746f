//! The elliptic model of Rungs.
