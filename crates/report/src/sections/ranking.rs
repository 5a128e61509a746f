//! The inputs of each output, ranked by their Sobol indices.

use maud::{Markup, html};
use rungs_records::{Figure, Indices, Sensitivity};

use super::answers::cause;
use crate::numbers::percent;
use crate::stored::Provenance;
use crate::study::counted;
use crate::wording;

const MOST_INPUTS: usize = 12;

/// With `is_alone`, no answers above name the main causes.
pub(super) fn section(sensitivity: &Sensitivity, provenance: &Provenance, is_alone: bool) -> Markup {
    html! {
        @if !sensitivity.converged {
            p.notice.bad { strong { "Stopped short of the tolerance." } " Any shares below are the best estimates so far." }
        }
        @if sensitivity.outputs.is_empty() {
            @if sensitivity.converged { p { "No output varies, so there is nothing to rank." } }
        } @else {
            p {
                "The share of each output's variance that is due to each input. Learning more about the input at the top "
                "would narrow the range most; one near zero could be fixed at a single value."
            }
            ul.legend {
                li { i.total {} "in all, with what it causes together with others (total Sobol index)" }
                li { i.first {} "alone (first-order index)" }
                li { i.whisker {} "numerical error"
                    @if let Some(confidence) = sensitivity.confidence { ", at " (percent(confidence, 9)) " confidence" }
                }
            }
        }
        @for (name, output) in &sensitivity.outputs {
            @let ranked = wording::ranked(output);
            figure.ranking {
                figcaption.name { (provenance.captions().label_or_name(name)) }
                @if let Some(cause) = cause(output, provenance).filter(|_| is_alone) { p { "Of its inputs, " (cause) "." } }
                table.bars {
                    thead { tr { th { "input" } th.wide {} th { "in all" } th { "alone" } } }
                    tbody { @for &(input, indices) in ranked.iter().take(MOST_INPUTS) { (row(input, indices)) } }
                }
                @if ranked.len() > MOST_INPUTS {
                    p.aside { "Left out: " (counted(ranked.len() - MOST_INPUTS, "input")) " of smaller share." }
                }
            }
        }
    }
}

fn row(input: &str, Indices { first, total, .. }: Indices) -> Markup {
    let text = |index: Figure| {
        let (value, error) = wording::index(index, 100.0, 1);
        format!("{value}% ± {error}")
    };
    let place = |share: f64| format!("{:.1}%", if share > 0.0 { 100.0 * share.min(1.0) } else { 0.0 });
    html! {
        tr {
            th.name scope="row" { (input) }
            td.wide {
                svg.bar height="22" aria-hidden="true" {
                    rect.track width="100%" height="22" {}
                    @for (class, index, top, height) in [("total", total, 0, 14), ("first", first, 14, 8)] {
                        rect class=(class) y=(top) width=(place(index.value)) height=(height) {}
                        @if let Some(error) = index.error {
                            @let ([low, high], y) = ([-error, error].map(|by| place(index.value + by)), top + height / 2);
                            line.whisker x1=(low) x2=(high) y1=(y) y2=(y) {}
                            @for x in [&low, &high] { line.whisker x1=(x) x2=(x) y1=(y - 3) y2=(y + 3) {} }
                        }
                    }
                }
            }
            td data-title="in all" { (text(total)) }
            td data-title="alone" { (text(first)) }
        }
    }
}
