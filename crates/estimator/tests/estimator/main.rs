//! The estimators, on cheap models with known answers.

mod cluster;
mod continuation;
mod coverage;
mod guards;
mod laws;
mod limits;
mod methods;
mod multi_index;
mod noise;
mod rarities;
mod repeatability;
mod resuming;
mod synthetic;
mod tables;
mod tails;
