//! Records for people: the text that the command prints, and `levels.csv`.

mod check;
mod fit;
mod levels;
mod plan;
mod run;
mod sensitivity;
mod solvers;
mod table;

use rungs_records::Solve;
use rungs_report::numbers::brief;

pub use self::check::check;
pub use self::fit::{fit, mean_digits};
pub use self::levels::levels_csv;
pub use self::plan::plan;
pub use self::run::run;
pub use self::sensitivity::sensitivity;
pub use self::solvers::{TIMED_RESIDUAL, solvers};

/// A line for each warning, after a blank one.
pub fn warnings(warnings: &[String]) -> String {
    let lines: String = warnings.iter().map(|warning| format!("warning: {warning}\n")).collect();
    if lines.is_empty() { lines } else { format!("\n{lines}") }
}

/// The outputs of one realisation, to so many significant digits.
pub fn values(solve: &Solve, digits: usize) -> String {
    let rows = solve.outputs.iter().map(|(name, output)| vec![name.clone(), brief(output.value, digits)]);
    table::render("<<", &rows.collect::<Vec<_>>())
}
