//! The estimators, on cheap models with known answers.

mod coverage;
mod guards;
mod limits;
mod noise;
mod repeatability;
mod synthetic;
mod tables;
