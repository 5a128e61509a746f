//! A reduced basis is not stored, but built again: for the same aim, or its samples would be of another model.

use rungs::estimator::{Criterion, HierarchyKind, Method, Settings, Tolerance};
use rungs_pde::ReducedHierarchy;
use serde::{Deserialize, Serialize};

/// The basis that a checkpoint's samples were drawn on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Basis {
    pub aim: Aim,
    pub signature: String,
}

/// The settings that shape a basis, and that a resumed run is free to change.
#[derive(Clone, Serialize, Deserialize)]
pub struct Aim {
    tolerance: Tolerance,
    output_tolerances: Vec<(String, Tolerance)>,
    criterion: Criterion,
    method: Method,
    hierarchy: Option<HierarchyKind>,
    split: Option<f64>,
    max_seconds: Option<f64>,
    max_memory: Option<u64>,
}

impl Aim {
    pub fn of(settings: &Settings) -> Self {
        let Settings { tolerance, criterion, method, hierarchy, split, max_seconds, max_memory, .. } = *settings;
        let output_tolerances = settings.output_tolerances.clone();
        Self { tolerance, output_tolerances, criterion, method, hierarchy, split, max_seconds, max_memory }
    }

    /// The same, in no more memory than `settings` allow.
    pub fn within(self, settings: &Settings) -> Self {
        Self { max_memory: self.max_memory.into_iter().chain(settings.max_memory).min(), ..self }
    }

    pub fn applied_to(&self, settings: &Settings) -> Settings {
        let mut it = settings.clone();
        Self {
            tolerance: it.tolerance,
            output_tolerances: it.output_tolerances,
            criterion: it.criterion,
            method: it.method,
            hierarchy: it.hierarchy,
            split: it.split,
            max_seconds: it.max_seconds,
            max_memory: it.max_memory,
        } = self.clone();
        it
    }
}

/// What tells one basis from another, if there is one. The expected work rests on the measured variance of every
/// level, and is rounded so that another kind of CPU may agree.
pub fn signature(reduced: Option<&ReducedHierarchy<'_>>) -> Option<String> {
    let offline = reduced.filter(|reduced| reduced.has_basis())?.offline();
    let (grid, work) = offline.grid.as_ref().zip(offline.expected_work)?;
    Some(format!("a basis of {:?} from {} snapshots on {grid} cells ({work:.4e})", offline.sizes, offline.snapshots))
}
