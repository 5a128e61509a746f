//! The sections of the page, one to a file.

mod accuracy;
mod advice;
mod answers;
mod budget;
mod calibration;
mod check;
mod distributions;
mod fields;
mod history;
mod indices;
mod inputs;
mod levels;
mod paths;
mod plan;
mod ranking;
mod solvers;

use maud::{Markup, html};
use rungs_records::ByOutput;

pub(crate) use accuracy::{has_ended_well, verdict};
pub use solvers::solvers_figure;

use crate::draw::Table;
use crate::stored::Provenance;
use crate::wording::size;
use crate::{Command, Report};

/// A titled part of the page, with its entry in the navigation.
pub(crate) struct Section {
    pub id: &'static str,
    pub title: &'static str,
    /// The command whose record it shows.
    pub source: Option<Command>,
    pub body: Markup,
}

/// Those that there is something to show in.
pub(crate) fn all(report: &Report) -> Vec<Section> {
    let (provenance, run) = (report.provenance(), report.run.as_ref());
    let (check, sensitivity) = (report.check.as_ref(), report.sensitivity.as_ref());
    let ranking = sensitivity.map(|own| ranking::section(own, provenance, run.is_none()));
    let sections = [
        ("answers", "Answers", None, run.map(|run| answers::section(run, sensitivity, provenance))),
        ("advice", "How to go on", None, run.and_then(|run| advice::section(run, provenance.kind()))),
        (
            "distributions",
            "Distributions",
            None,
            run.and_then(|run| distributions::section(run, provenance.captions())),
        ),
        ("measurements", "Measurements", None, run.and_then(|run| run.calibration.as_ref().map(calibration::section))),
        ("history", "Through time", None, run.and_then(|run| history::section(run, &report.pictures, provenance))),
        ("ranking", "Which inputs matter", Some(Command::Sensitivity), ranking),
        ("fields", "Maps", None, fields::section(&report.pictures, provenance)),
        ("paths", "Sample paths", None, paths::section(&report.pictures, provenance)),
        ("inputs", "Inputs", None, run.map(drop).or(sensitivity.map(drop)).and_then(|()| inputs::section(provenance))),
        ("accuracy", "Numerical accuracy", None, run.map(|run| accuracy::section(run, provenance))),
        ("budget", "Error budget", None, run.and_then(|run| budget::section(run, provenance))),
        ("levels", "Levels", None, run.and_then(|run| levels::section(run, provenance.kind()))),
        ("indices", "Index set", None, run.and_then(|run| indices::section(&run.levels, &run.pilots))),
        ("check", "Convergence check", Some(Command::Check), check.map(|own| check::section(own, provenance.kind()))),
        ("plan", "Forecast", Some(Command::Plan), report.plan.as_ref().map(plan::section)),
        ("solvers", "Solvers", Some(Command::Solvers), report.solvers.as_ref().map(solvers::section)),
        ("study", "The study", None, Some(study(provenance))),
    ];
    sections
        .into_iter()
        .filter_map(|(id, title, source, body)| Some(Section { id, title, source, body: body? }))
        .collect()
}

fn study(provenance: &Provenance) -> Markup {
    let files = provenance.checksums.iter().map(|(path, sum)| vec![path.clone(), sum.clone()]);
    html! {
        p { "As it was run, with any changes from the command line. Saved as a file, it runs again." }
        pre { code { (provenance.toml()) } }
        @if !provenance.checksums.is_empty() { (Table::new(&["file that was read", "CRC-32"], files)) }
    }
}

/// Text in which `backquotes` mark code.
pub(crate) fn prose(text: &str) -> Markup {
    let is_paired = text.matches('`').count().is_multiple_of(2);
    html! {
        @if is_paired {
            @for (place, part) in text.split('`').enumerate() { @if place % 2 == 1 { code { (part) } } @else { (part) } }
        } @else { (text) }
    }
}

/// A message of the command's, with a full stop. It gets a capital only where it cannot begin with a user's name.
pub(crate) fn sentence(message: &str) -> Markup {
    let mut text = message.trim_end_matches('.').to_owned() + ".";
    if ["the ", "a ", "an ", "no ", "some ", "it "].iter().any(|word| text.starts_with(word)) {
        text[..1].make_ascii_uppercase();
    }
    prose(&text)
}

/// A statistic of one output, if it is known.
fn get(statistic: &ByOutput, output: &str) -> Option<f64> {
    statistic.get(output).copied().flatten()
}

/// A method's name in full.
fn method_name(method: &str) -> &str {
    match method {
        "mc" => "plain Monte Carlo",
        "mlmc" => "multilevel Monte Carlo",
        "cmlmc" => "continuation multilevel Monte Carlo",
        "mlqmc" => "multilevel quasi-Monte Carlo",
        "mimc" => "multi-index Monte Carlo",
        "miqmc" => "multi-index quasi-Monte Carlo",
        "ml2r" => "multilevel Richardson–Romberg extrapolation",
        "unbiased" => "unbiased multilevel Monte Carlo",
        other => other,
    }
}

/// A bar of parts, each with a class and a share of the full width, and perhaps a mark at some share.
fn bar(parts: &[(&str, f64)], mark: Option<f64>) -> Markup {
    let percent = |share: f64| format!("{:.1}%", if share.is_nan() { 0.0 } else { 100.0 * share.clamp(0.0, 1.0) });
    let start = |part: usize| parts[..part].iter().map(|(_, share)| share).sum();
    html! {
        svg.bar height="18" aria-hidden="true" {
            rect.track y="3" width="100%" height="12" {}
            @for (part, (class, share)) in parts.iter().enumerate() {
                rect class=(class) x=(percent(start(part))) y="3" width=(percent(*share)) height="12" {}
            }
            @if let Some(mark) = mark { line x1=(percent(mark)) x2=(percent(mark)) y2="18" {} }
        }
    }
}
