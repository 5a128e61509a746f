//! The summary of a sensitivity analysis: each output's inputs, ranked.

use rungs_records::{Indices, Record, Sensitivity};
use rungs_report::numbers::{brief, duration, percent};
use rungs_report::{Captions, wording};

use super::{table, warnings};

/// The marks in the bar of an index of 1.
const MARKS: f64 = 20.0;
const MEANING: &str = "The first index is the share of the variance that an input causes alone, and the total one adds what it\n\
                       causes together with others.";

/// A table for each output, and what its numbers mean.
pub fn sensitivity(record: &Record<Sensitivity>) -> String {
    let captions = Captions(&record.study);
    let decimals = (1.0 - record.tolerance.log10()).ceil().clamp(2.0, 8.0) as usize;
    let row = |(name, Indices { first, total, .. }): (&str, Indices)| {
        let [first_text, total_text] = [first, total].map(|index| wording::index(index, 1.0, decimals));
        let bar = "#".repeat((total.value.clamp(0.0, 1.0) * MARKS).round() as usize);
        vec![name.into(), total_text.0, format!("± {}", total_text.1), first_text.0, format!("± {}", first_text.1), bar]
    };
    let mut text = captions.title().map_or_else(String::new, |title| title + "\n\n");
    for (name, output) in &record.outputs {
        let label = captions.label(name).map_or_else(String::new, |label| format!(" ({label})"));
        let std = captions.with_unit(&brief(output.variance.value.max(0.0).sqrt(), 2), name);
        let mut rows = vec![table::header(&["input", "total", "", "first"])];
        rows.extend(wording::ranked(output).into_iter().map(row));
        text += &format!("What makes {name}{label} vary, by a standard deviation of {std}:\n");
        text += &(table::render("<><><<", &rows) + "\n");
    }
    let verdict = if record.converged { "Converged" } else { "Stopped short of the tolerance" };
    let meaning = record
        .confidence
        .map_or("are root-mean-square".into(), |confidence| format!("hold with {} confidence", percent(confidence, 9)));
    text += &match record.outputs.is_empty() {
        true if record.converged => "No output varies, so there is nothing to rank.\n".to_owned(),
        true => format!("{verdict} after {}, with nothing ranked.\n", duration(record.seconds)),
        false => format!(
            "{MEANING}\n\n{verdict} after {}.\nErrors {meaning}, and the tolerance is {}.\n",
            duration(record.seconds),
            brief(record.tolerance, 3)
        ),
    };
    text + &warnings(&record.warnings)
}
