//! The estimators, on cheap models with known answers.

mod continuation;
mod coverage;
mod guards;
mod laws;
mod limits;
mod noise;
mod repeatability;
mod synthetic;
mod tables;
