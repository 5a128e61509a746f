//! The formula language of Rungs.
