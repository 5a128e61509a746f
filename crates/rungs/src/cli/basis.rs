//! What the commands say of the offline phase of a reduced basis.

use rungs::estimator::Resolution;
use rungs_pde::{Offline, ReducedHierarchy};
use serde_json::{Value, json};

use super::numbers;

/// A grid, or the size of a reduced model of it.
pub fn label(resolution: &Resolution) -> String {
    resolution.basis().map_or_else(|| numbers::grid(resolution.counts()), |size| format!("basis {size}"))
}

pub fn warning(reduced: Option<&ReducedHierarchy>) -> Option<String> {
    Some(reduced?.offline().advice.as_ref()?.to_string())
}

pub fn record(reduced: &ReducedHierarchy) -> Value {
    let offline = reduced.offline();
    json!({
        "used": reduced.has_basis(),
        "cells": offline.grid.as_ref().map(Resolution::counts),
        "snapshots": offline.snapshots,
        "solves": offline.solves,
        "size": offline.size,
        "sizes": offline.sizes,
        "hyper_reduced": offline.hyper_reduced,
        "work": offline.work,
        "seconds": offline.seconds,
        "expected_work": offline.expected_work,
        "grid_work": offline.grid_work,
    })
}

/// A line on the basis of a run that took so much `work` in all.
pub fn summary(reduced: Option<&ReducedHierarchy>, work: f64) -> String {
    let offline = reduced.filter(|reduced| reduced.has_basis()).map(ReducedHierarchy::offline);
    let Some(Offline { grid: Some(grid), snapshots, seconds, hyper_reduced, work: own, .. }) = offline else {
        return String::new();
    };
    format!(
        "The basis was built{} from {snapshots} snapshots on {} cells in {}, {:.0}% of the work.\n",
        if *hyper_reduced { " and hyper-reduced" } else { "" },
        label(grid),
        numbers::duration(*seconds),
        100.0 * own / work,
    )
}
