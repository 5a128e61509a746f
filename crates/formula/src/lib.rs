//! The formula language of Rungs.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! A [`Formula`] is parsed from text and can be inspected and simplified. A [`Program`] is one or more formulas
//! compiled for arrays laid out as `[cell][lane]`, where each lane holds one sample.
//!
//! ```
//! use rungs_formula::{Formula, Input, Program, Scratch, Variable};
//!
//! let formula = Formula::parse("scale * (1 + x) * exp(g)")?.substitute(|name| (name == "scale").then_some(10.0));
//! let variables = [("x", Variable::PerCell(&[0.25, 0.75])), ("g", Variable::PerCellAndLane)];
//! let program = Program::compile(&[&formula], &variables)?;
//!
//! let (g, mut coefficient) = ([0.0_f32; 8], [0.0; 8]);
//! program.evaluate(4, |_| Input::F32(&g), &mut [&mut coefficient], &mut Scratch::default());
//! assert_eq!(coefficient, [12.5, 12.5, 12.5, 12.5, 17.5, 17.5, 17.5, 17.5]);
//! # Ok::<(), rungs_formula::FormulaError>(())
//! ```
//!
//! In an [`Algebra`], formulas are differentiated and combined into [`Kernel`]s, which update [`Registers`] in place.

mod algebra;
mod code;
mod derivative;
mod error;
mod formula;
mod graph;
mod kernel;
mod machine;
mod operator;
mod parse;
mod program;
mod real;
mod registers;
mod separate;
mod token;
mod vector;

pub use algebra::{Algebra, Closure, Expr, Operand};
pub use error::{ErrorKind, FormulaError};
pub use formula::{Formula, Name};
pub use kernel::Kernel;
pub use machine::{Input, Scratch};
pub use parse::{MAX_DEPTH, MAX_LENGTH};
pub use program::{Program, Variable};
pub use real::Real;
pub use registers::Registers;
pub use separate::Product;
pub use token::is_name;
