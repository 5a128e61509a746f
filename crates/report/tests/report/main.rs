//! Tests of the page, from documents that are made up for each.

mod client;
mod damage;
mod folders;
mod maps;

use std::fs;

use rungs_report::{Command, Error, PageData, Pictures, Report};
use serde_json::{Value, json};
use tempfile::TempDir;

const NAME: &str = "<b>&\"=x";

fn level(level: u32) -> Value {
    let (cells, fall) = (4 << level, 0.25_f64.powi(level as i32));
    let term = if level == 0 { "4x4".to_owned() } else { format!("{cells}x{cells}/{0}x{0}", cells / 2) };
    json!({
        "index": [level], "term": term, "weight": 1.0, "cells": [cells, cells], "samples": 4096 >> (3 * level),
        "work": 1e6, "setup_work": 1e3, "mean": { NAME: fall }, "variance": { NAME: fall * fall },
        "kurtosis": { NAME: 3.0 }, "consistency": { NAME: 0.1 }, "fine_mean": { NAME: 1.3 }, "fine_variance": { NAME: 1.0 },
    })
}

/// A document that any command might have written.
fn document() -> Value {
    let rates = json!({ "alpha": 2.0, "beta": 4.0, "gamma": 3.0 });
    let forecast = |tolerance: f64| json!({ "method": "mlmc", "tolerance": tolerance, "seconds": 2.0, "memory": 1e6, "levels": [level(1)] });
    json!({
        "format": 1, "version": "0.1.0", "method": "mlmc", "converged": true, "confidence": 0.95,
        "outputs": { NAME: {
            "value": 1.3125, "error": 0.0123, "bias": 0.004, "std_error": 0.004, "tolerance": 0.02, "converged": true,
            "rates": rates, "distribution": { "x": [0, 1, 2, 3, 4], "probability": [0.1, 0.5, 0.9, 0.99, 0.999] },
        }, "above": {
            "value": 0.1, "error": 0.01,
            "statistic": { "kind": "exceedance", "of": NAME, "threshold": 2, "tail": "upper" },
        }, "below": {
            "value": 0.5, "statistic": { "kind": "exceedance", "of": NAME, "threshold": 1, "tail": "lower" },
        }, "design": {
            "value": 3, "error": 0.1, "statistic": { "kind": "quantile", "of": NAME, "probability": 0.99 },
        } },
        "levels": [level(0), level(1), level(2)], "pilots": [level(3)], "rates": rates,
        "work": 4e6, "plain_work": 1e9, "seconds": 0.5,
        "forecasts": [forecast(0.1), forecast(0.01)], "affordable": [forecast(0.1)], "max_seconds": 60,
        "solvers": { NAME: { "exponent": 1.0, "runs": [{ "cells": [4, 4], "unknowns": 15, "seconds": 1e-6 }] } },
        "warnings": [format!("`{NAME}` is odd")],
        "study": {
            "domain": { "size": [1.0, 1.0] },
            "random": { "k": { "type": "normal" } },
            "pde": { "coefficient": 1, "boundary": { "all": { "value": 0 } } },
            "outputs": { NAME: { "point": [0.5, 0.5] } },
            "estimator": { "tolerance": 0.02, "seed": u64::MAX },
        },
        "checksums": { "/site/k.txt": "0000abcd" },
    })
}

fn figure(value: f64) -> Value {
    json!({ "value": value, "error": 0.01 })
}

/// The same with a spread, and with every key that is only for the reader.
fn document_with_spread() -> Value {
    let mut document = document();
    let output = &mut document["outputs"][NAME];
    output["spread"] = json!({ "std": figure(0.61), "p5": figure(0.4234), "p50": figure(1.2), "p95": figure(2.5678) });
    output["percentiles"] = json!({ "x": [0.4, 1.2, 2.6], "probability": [0.05, 0.5, 0.95] });
    let study = &mut document["study"];
    (study["title"], study["domain"]["unit"]) = (json!(format!("title {NAME}")), json!(format!("km {NAME}")));
    study["outputs"][NAME] = json!({ "point": [0.5, 0.5], "unit": "m", "label": format!("label {NAME}") });
    study["outputs"]["design"] = json!({ "quantile": 0.99, "of": NAME });
    study["pde"]["coefficient"] = json!("2 * k");
    document
}

/// The sensitivity analysis of that study, in which the inputs have these total indices.
fn sensitivity(totals: &[(&str, f64)]) -> Value {
    let indices = |&(name, total): &(&str, f64)| {
        (name.to_owned(), json!({ "first": figure(total - 0.02), "total": figure(total) }))
    };
    let mut document = document_with_spread();
    document["tolerance"] = json!(0.02);
    document["outputs"] =
        json!({ NAME: { "variance": figure(0.37), "inputs": Value::Object(totals.iter().map(indices).collect()) } });
    document
}

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn write(&self, name: &str, text: impl ToString) {
        fs::write(self.0.path().join(name), text.to_string()).unwrap();
    }

    /// Stores what a command would, and returns the text of `report.json`.
    fn store(&self, command: Command, document: &Value, pictures: Pictures) -> String {
        self.write(command.file(), document);
        let page_data = PageData::after(self.0.path(), command, NAME, pictures).unwrap().to_json();
        self.write(PageData::FILE, &page_data);
        page_data
    }

    fn page(&self) -> Result<String, Error> {
        Ok(Report::read(self.0.path(), None)?.html())
    }
}

/// Each part of `text` that lies between `start` and the next `end`.
fn between<'a>(text: &'a str, start: &'a str, end: &'a str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split_once(end).unwrap().0).collect()
}
