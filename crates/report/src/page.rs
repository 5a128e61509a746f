//! The page: what is to be known first, then the sections in order.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::sections::{self, Section, prose};
use crate::study::{StudyDifferences, listed};
use crate::{Command, Report, wording};

/// Should any text ever get past the escaping, the browser would still run and fetch nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

impl Report {
    /// The page. The same files give the same bytes.
    pub fn html(&self) -> String {
        page(self).into_string()
    }
}

fn page(report: &Report) -> Markup {
    let (provenance, sections) = (report.provenance(), sections::all(report));
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (report.name) " · Rungs" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                header {
                    p.brand { "Rungs report" }
                    h1 { (report.name) }
                    p.lead { (provenance.problem()) }
                    nav { @for section in &sections { a href={ "#" (section.id) } { (section.title) } " " } }
                }
                main {
                    @if let Some(run) = report.run.as_ref().filter(|run| !sections::has_ended_well(run)) {
                        (sections::verdict(run, provenance))
                    }
                    (warnings(report))
                    // Where there are answers, nothing but their warnings comes before them.
                    @if report.run.is_none() { (omissions(report)) }
                    @for section in &sections { (draw(report, section)) }
                    @if report.run.is_some() { (omissions(report)) }
                }
                footer { "Computed by Rungs " (provenance.version) "." }
            }
        }
    }
}

/// Each warning once. The reason why a run stopped short is part of its verdict.
fn warnings(report: &Report) -> Markup {
    let is_in_verdict = |warning: &str| {
        report.run.as_ref().is_some_and(|run| wording::repeats_obstacle(run, &report.provenance().warnings, warning))
    };
    let mut all: Vec<(Command, &String)> = Vec::new();
    for (command, provenance) in &report.provenances {
        for warning in &provenance.warnings {
            if !is_in_verdict(warning) && all.iter().all(|(_, earlier)| *earlier != warning) {
                all.push((*command, warning));
            }
        }
    }
    let source = |command| match command {
        Command::Run => "",
        Command::Sensitivity => "Ranking of the inputs: ",
        Command::Check => "Convergence check: ",
        Command::Plan => "Forecast: ",
        Command::Solvers => "Solvers: ",
    };
    html! {
        @if !all.is_empty() {
            aside.notice.warning {
                strong { @if all.len() == 1 { "Warning" } @else { "Warnings" } }
                ul { @for (command, warning) in all { li { (source(command)) (sections::sentence(warning)) } } }
            }
        }
    }
}

fn omissions(report: &Report) -> Markup {
    html! {
        @if !report.omissions().is_empty() {
            aside.notice.omissions { ul { @for omission in report.omissions() { li { (prose(omission)) } } } }
        }
    }
}

fn draw(report: &Report, section: &Section) -> Markup {
    let mut settings = Vec::new();
    if let Some((_, own)) = report.provenances.iter().find(|(command, _)| Some(*command) == section.source) {
        settings = StudyDifferences::between(report.provenance(), own).settings;
        // Indices have a tolerance and a method of their own.
        if section.source == Some(Command::Sensitivity) {
            settings.retain(|setting| setting.contains("`estimator.finest"));
        }
        settings.extend((own.version != report.provenance().version).then(|| format!("Rungs {}", own.version)));
    }
    html! {
        section id=(section.id) {
            h2 { (section.title) }
            @if !settings.is_empty() {
                p.aside { "Unlike the study below, this was made with " (prose(&listed(&settings))) "." }
            }
            (section.body)
        }
    }
}
