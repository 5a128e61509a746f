//! The formula language of Rungs.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! A [`Formula`] is parsed from text and can be inspected and simplified. A [`Program`] is one or more formulas
//! compiled for arrays laid out as `[cell][lane]`, where each lane holds one sample.
//!
//! ```
//! use rungs_formula::{Formula, Program, Scratch, Variable};
//!
//! let formula = Formula::parse("scale * (1 + x) * exp(g)")?.substitute(|name| (name == "scale").then_some(10.0));
//! let variables = [("x", Variable::PerCell(&[0.25, 0.75])), ("g", Variable::PerCellAndLane)];
//! let program = Program::compile(&[&formula], &variables)?;
//!
//! let (g, mut coefficient) = ([0.0; 8], [0.0; 8]);
//! program.evaluate(4, |_| &g, &mut [&mut coefficient], &mut Scratch::default());
//! assert_eq!(coefficient, [12.5, 12.5, 12.5, 12.5, 17.5, 17.5, 17.5, 17.5]);
//! # Ok::<(), rungs_formula::FormulaError>(())
//! ```
//!
//! A [`Gradient`] carries derivatives back through a program. An [`ExprBuilder`] differentiates formulas and combines
//! them into [`Kernel`]s, which update [`Registers`] in place.

mod closure;
mod derived;
mod error;
mod formula;
mod gradient;
mod graph;
mod interpreter;
mod kernel;
mod latent;
mod operator;
mod parse;
mod program;
mod real;
mod registers;
mod separate;
mod symbolic;
mod tape;
mod token;
mod vector;

pub use closure::Closure;
pub use error::{ErrorKind, FormulaError, MAX_DEPTH, MAX_LENGTH};
pub use formula::{Formula, Name};
pub use gradient::Gradient;
pub use interpreter::Scratch;
pub use kernel::Kernel;
pub use latent::Latent;
pub use program::{Program, Variable};
pub use real::Real;
pub use registers::Registers;
pub use separate::Product;
pub use symbolic::{Expr, ExprBuilder, Operand};
pub use token::is_name;
