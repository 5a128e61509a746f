//! How to go on from a run that stopped short.

use maud::{Markup, html};
use rungs_records::{Kind, Run};

use super::prose;
use crate::draw::Table;
use crate::wording;

const MEANING: &str = "A correction is the change that one finer level makes.";

pub(super) fn section(run: &Run, kind: Kind) -> Option<Markup> {
    let advice = run.advice.as_ref()?;
    Some(html! {
        @if let Some(corrections) = &advice.corrections {
            p { (prose(&wording::trend(advice, corrections))) ". " (MEANING) }
            (Table::new(&wording::correction_titles(kind), corrections.levels.iter().map(wording::correction_row)))
        }
        @if !advice.remedies.is_empty() {
            p { "What to change:" }
            ul { @for remedy in &advice.remedies { li { (prose(&wording::remedy(remedy))) } } }
        }
    })
}
