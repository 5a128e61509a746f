//! What is asked of a model beyond its means: how wide its outputs are, what drives them, and how they respond to a change.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! A [`Joint`] model evaluates several models, or one several times, on common randomness, and combines their outputs by
//! a [`Recipe`]. Scenarios, derivatives and [Sobol indices](sobol_indices) are such recipes, so every estimator serves
//! them. The [`spread`] of an output is read from the first samples of a finished run.

mod derivative;
mod difference;
mod draw;
mod joint;
mod recipe;
mod sobol;
mod spread;

pub use derivative::{settle_derivatives, steer_derivatives};
pub use difference::{StepChecks, central_difference};
pub use draw::{Drawing, Drawn};
pub use joint::Joint;
pub use recipe::{Evaluation, Recipe, RecipeBuilder};
pub use sobol::sobol_indices;
pub use spread::{draw_for_spread, spread};
