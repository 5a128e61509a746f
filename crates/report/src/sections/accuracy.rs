//! How well the answers were computed.

use maud::{Markup, html};
use rungs_records::{Kind, Output, Run};

use super::sentence;
use crate::captions::headed;
use crate::draw::Table;
use crate::numbers::{self, brief, percent, round_up};
use crate::stored::Provenance;
use crate::study::items;
use crate::wording;

const LIMITS: &str = "It says how well the answer was computed: it is not the spread of the quantity itself, \
                      and it does not cover faults in the model or its data.";

/// Whether the verdict can wait for the numerics.
pub(crate) fn has_ended_well(run: &Run) -> bool {
    run.converged || wording::has_used_its_budget(run)
}

pub(crate) fn verdict(run: &Run, provenance: &Provenance) -> Markup {
    let steering: Vec<_> = run.outputs.iter().filter(|(_, output)| output.tolerance.is_some()).collect();
    let missed = steering.iter().filter(|(_, output)| !output.converged).count();
    let obstacle = run.advice.as_ref().map(|advice| &advice.obstacle);
    html! {
        @if run.converged {
            p.notice.good {
                strong { "Converged." } " "
                @match (run.outputs.len(), steering.len()) {
                    (1, 1) => "The answer is within its tolerance.",
                    (all, some) if all == some => "Every answer is within its tolerance.",
                    _ => "Every answer that has a tolerance is within it.",
                }
            }
        } @else if wording::has_used_its_budget(run) {
            p.notice.good { strong { (wording::verdict(run)) "." } " No tolerance was asked for." }
        } @else {
            p.notice.bad {
                strong { (wording::verdict(run)) "." } " "
                @if let Some(reason) = obstacle.or(provenance.warnings.first()) { (sentence(reason)) " " }
                @if missed > 0 && steering.len() > 1 { "Tolerances not met: " (missed) " of " (steering.len()) ". " }
                "The answers below are the best estimates so far."
            }
        }
    }
}

pub(super) fn section(run: &Run, provenance: &Provenance) -> Markup {
    let spread = |(name, output): (&String, &Output)| {
        let spread = wording::range(output)?;
        let figures = [spread.p5, spread.p50, spread.p95, spread.std].map(|figure| {
            let (value, error) = numbers::with_error(figure.value, figure.error, 2);
            format!("{value} ± {error}")
        });
        Some([headed(name, provenance.captions().unit(name))].into_iter().chain(figures).collect())
    };
    let spreads: Vec<_> = run.outputs.iter().filter_map(spread).collect();
    html! {
        @if has_ended_well(run) { (verdict(run, provenance)) }
        table.answers {
            tbody { @for (name, output) in &run.outputs { (row(name, output, provenance)) } }
        }
        p { (promise(run, provenance)) }
        @if !spreads.is_empty() {
            p { "The ranges have numerical errors of their own, which no tolerance applies to." }
            (Table::new(&["output", "P5", "median", "P95", "standard deviation"], spreads))
        }
    }
}

fn row(name: &str, output: &Output, provenance: &Provenance) -> Markup {
    let (value, error) = wording::value_and_error(output);
    let tolerance = output.tolerance.map(|tolerance| brief(round_up(tolerance, 3), 3));
    let share = output.error.map(|error| error / output.value.abs()).filter(|x| (1e-12..1.0).contains(x));
    let captions = provenance.captions();
    let what = match output.statistic.as_ref().filter(|_| !captions.is_map(name)) {
        Some(_) => provenance.meaning(name),
        None => format!("The {}", captions.unlike_a_mean(name).unwrap_or("mean".into())),
    };
    html! {
        tr {
            th scope="row" { span.name { (name) } small { (what) } }
            td.value {
                @if output.value.is_nan() {
                    span { "unknown" }
                } @else {
                    span { b { (value) } " " span.error { "± " (error) } @if let Some(unit) = captions.unit(name) { " " (unit) } }
                }
                @if output.error.is_none() { small { (wording::partial_error(output, provenance.kind())) } }
                @if let Some(share) = share { small { "± " (percent(round_up(share, 2), 2)) " of the value" } }
            }
            td.status {
                @match tolerance {
                    Some(tolerance) if output.converged => { span.tag.good { "met" } small { "tolerance " (tolerance) } },
                    Some(tolerance) => { span.tag.bad { "not met" } small { "tolerance " (tolerance) } },
                    None => span.tag { "no tolerance" },
                }
            }
        }
    }
}

/// What the ± means, and what it does not.
fn promise(run: &Run, provenance: &Provenance) -> String {
    let caution = wording::unknown_errors(run).unwrap_or_default();
    if !wording::has_error_bars(run) {
        return caution.to_owned();
    }
    let meaning = match run.confidence {
        Some(confidence) => format!(
            "With {} confidence, an exact calculation would give a value within each ±{}.",
            percent(confidence, 9),
            if caution.is_empty() { "" } else { " that is known" }
        ),
        None => "Each ± is a root-mean-square error.".to_owned(),
    };
    let finest = items(&provenance.section("estimator")["finest"]).iter();
    let finest: Vec<_> = finest.filter_map(|count| Some(count.as_f64()? as usize)).collect();
    let covered = if finest.is_empty() && provenance.kind() != Kind::External {
        format!("It covers both the sampling and {}.", provenance.kind().bias_source())
    } else {
        let level = provenance.kind().finest_level(&numbers::grid(&finest));
        format!("The truth is taken to be the model on {level}, so no finer one is allowed for.")
    };
    format!("{meaning} {covered} {LIMITS} {caution}").trim_end().to_owned()
}
