//! From a study file to a checked study.
//!
//! `file` and `document` give the raw tree, and `overrides` changes it. One module for each section declares its `keys`
//! and reads them, after `sections` has checked the tree against all the declarations. The model checks the whole, and
//! `explain` leads its errors back to their place in the tree.

pub mod annotations;
mod arrays;
mod book;
mod book_columns;
mod check;
mod companions;
mod coordinates;
mod correlations;
mod data;
mod definition;
mod derivatives;
mod document;
mod domain;
mod estimator;
mod explain;
pub mod external;
mod file;
mod fingerprint;
mod formulas;
pub mod function;
mod inputs;
mod keys;
mod laws;
pub mod maps;
mod measurements;
mod mesh;
mod observations;
mod outputs;
mod overrides;
mod parameters;
pub mod pde;
mod per;
mod plain;
mod quantiles;
mod random;
mod reference;
pub mod risk;
mod rows;
mod scenarios;
mod schema;
pub mod sde;
mod sections;
mod series;
mod shapes;
mod sources;
mod statistics;
mod suggest;
mod values;
pub mod variants;

pub use definition::{Definition, Draft};
pub use document::Node;
pub use estimator::{map_cells, max_basis, max_seconds, wants_spread};
pub use explain::{admit_grid, model_fault, pde_error, pde_run_error};
pub use file::read as read_file;
pub use fingerprint::Fingerprint;
pub use formulas::parameter_value;
pub use inputs::InputFiles;
pub use measurements::refuse_measurements;
pub use overrides::assignment;
pub use plain::plain_study;
pub use reference::{SCHEMA, key_reference};
pub use sources::input_names;
