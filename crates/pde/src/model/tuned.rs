//! A problem with the levels that its median's solution shows to suit it.

use std::sync::Arc;

use rungs_estimator::Settings;

use super::grading::grade;
use super::hierarchy::{Estimand, Hierarchy, Tuning};
use super::median::MedianSolution;
use super::pairing::pair;
use super::posterior::Findings;
use crate::discretisation::{FiniteVolumes, Mesh};
use crate::error::Error;
use crate::grids::GridRequirements;
use crate::inputs::count;
use crate::problem::Problem;

/// A problem's graded grids, paired schemes or matched levels. None of them depends on a tolerance or a method.
#[derive(Clone, Debug)]
pub struct TunedProblem<'a> {
    given: &'a Problem,
    graded: Option<Problem>,
    truth: Estimand,
    tuning: Tuning,
    map_cells: usize,
    /// The problem whose readings give the posterior, if this is a variant of it.
    measured: Option<Box<Self>>,
    /// The work of the pilots.
    pub work: f64,
}

impl<'a> TunedProblem<'a> {
    /// The problem as it was given.
    pub fn plain(problem: &'a Problem, settings: &Settings) -> Self {
        let truth = if settings.finest.is_some() { Estimand::FinestGrid } else { Estimand::Continuum };
        let tuning =
            Tuning { finest_cells: settings.finest.as_ref().map(|it| count(it.counts())), ..Tuning::default() };
        Self { given: problem, graded: None, truth, tuning, map_cells: usize::MAX, measured: None, work: 0.0 }
    }

    /// Solves the median on a few small grids, or once on the finest. Grids that the settings give are kept.
    pub fn new(problem: &'a Problem, settings: &Settings) -> Self {
        let mut tuned = Self::plain(problem, settings);
        if let Some(finest) = &settings.finest {
            let fits = |bytes: f64| settings.max_memory.is_none_or(|budget| bytes <= budget as f64);
            if problem.has_conducting_data()
                && !problem.is_measured()
                && problem.equation.is_linear_in_cells()
                && problem.equation.conducting_fields().next().is_some()
                && problem.solve_bytes(finest.counts()).is_ok_and(fits)
                && let Ok(mut median) =
                    MedianSolution::new(problem, problem.scheme, Mesh::plain(problem.domain().grid(finest.counts())))
            {
                (tuned.tuning.finest, tuned.work) = (Some(Arc::new(median.first_order())), median.work());
            }
            return tuned;
        }
        let mut requirements = GridRequirements::new(problem);
        // On equal cells the gap shows its slowest part at once, which graded ones would put off to finer levels.
        tuned.tuning.gap_order =
            (!problem.is_measured()).then(|| pair(problem, &requirements, &mut tuned.work)).flatten();
        if let Some(grading) =
            settings.coarsest.is_none().then(|| grade(problem, &requirements, &mut tuned.work)).flatten()
        {
            requirements = grading.requirements;
            tuned.tuning.shown = Some(problem.domain().clone());
            tuned.graded = Some(grading.problem);
        }
        tuned.tuning.requirements = Some(requirements);
        tuned
    }

    /// Whether the problem has measurements. Its samples are the prior's until it has been [explored](Self::explore).
    pub fn is_measured(&self) -> bool {
        self.given.is_measured()
    }

    /// Finds how to sample the posterior of a problem that has measurements.
    pub fn explore(mut self, settings: &Settings) -> Result<Self, Error> {
        let explored = self.hierarchy().explore(settings)?;
        self.work += explored.work;
        self.tuning.posterior = Some(Arc::new(explored));
        Ok(self)
    }

    /// What that has shown.
    pub fn findings(&self) -> Option<&Findings> {
        self.tuning.posterior.as_ref().map(|explored| &explored.findings)
    }

    /// The levels of a variant of the problem, on the same cells so that both draw the same fields.
    ///
    /// Its flows need not lie between the two schemes', nor its median be near this one's, so it is only graded.
    pub fn for_variant(&self, given: &'a Problem) -> Self {
        let graded = self.graded.as_ref().map(|own| {
            let mut graded = given.clone();
            graded.equation.inputs.domain = own.domain().clone();
            graded
        });
        let requirements = self.tuning.requirements.as_ref().filter(|_| graded.is_some());
        let requirements = requirements.zip(graded.as_ref()).map(|(own, graded)| {
            let mut requirements = GridRequirements::new(graded);
            requirements.slowest_order = requirements.slowest_order.min(own.slowest_order);
            requirements
        });
        let tuning = Tuning {
            requirements,
            shown: self.tuning.shown.clone(),
            finest_cells: self.tuning.finest_cells,
            posterior: self.tuning.posterior.clone(),
            ..Tuning::default()
        };
        let measured = self.is_measured().then(|| Box::new(self.clone()));
        Self { given, graded, tuning, measured, work: 0.0, ..*self }
    }

    /// The same levels, neither paired nor matched, which a variant's can be compared with.
    pub fn only_graded(self) -> Self {
        Self { tuning: Tuning { gap_order: None, finest: None, ..self.tuning }, ..self }
    }

    /// As [`Hierarchy::with_map_cells`].
    pub fn with_map_cells(self, map_cells: usize) -> Self {
        Self { map_cells, ..self }
    }

    /// The model that an estimator samples.
    pub fn hierarchy(&self) -> Hierarchy<'_> {
        let mut grids =
            Hierarchy::with_tuning(self.graded.as_ref().unwrap_or(self.given), self.truth, self.tuning.clone());
        grids.measured = self.measured.as_ref().map(|measured| Box::new(measured.hierarchy()));
        grids.with_map_cells(self.map_cells)
    }

    /// What tells these levels from any others. Checkpoints store it. It is empty for those of the plain problem.
    pub fn signature(&self) -> String {
        let graded = self.graded.iter().map(|graded| {
            let layers = graded.domain().spacing.iter().map(|spacing| {
                let widths = spacing.layers.widths();
                // The sum changes with the place and the width of every layer.
                let moment: f64 = widths.iter().zip(1..).map(|(width, place)| width * f64::from(place)).sum();
                format!("{} ({moment:.9e})", widths.len())
            });
            format!("graded in layers of {}", layers.collect::<Vec<_>>().join(" by "))
        });
        let paired = self.tuning.gap_order.map(|_| "by both schemes".into());
        let matched = self.tuning.finest.as_ref().map(|finest| format!("matched to {:?} cells", finest.grid.cells()));
        let chains = self.findings().map(|it| format!("by chains of {} steps from {:?} cells", it.steps, it.cells));
        graded.chain(paired).chain(matched).chain(chains).collect::<Vec<_>>().join(", ")
    }

    /// What was changed, each as a sentence for the user.
    pub fn remarks(&self) -> Vec<String> {
        let graded = self.graded.iter().map(|graded| {
            let layered =
                graded.domain().spacing.iter().zip(["x", "y", "z"]).filter(|(spacing, _)| spacing.count() > 1);
            let axes = layered.map(|(spacing, name)| {
                let [thinnest, thickest] = spacing.scales();
                format!("{name} ({} layers, 1 to {:.0} in width)", spacing.count(), thickest / thinnest)
            });
            format!("The grids are graded along {}.", axes.collect::<Vec<_>>().join(" and "))
        });
        let paired =
            self.tuning.gap_order.map(|_| "Flows are the geometric mean of elements and finite volumes.".into());
        let matched =
            self.tuning.finest.as_ref().map(|_| "Coarse levels are matched to the finest grid at the median.".into());
        graded.chain(paired).chain(matched).collect()
    }
}

impl Problem {
    /// The median's flows between two values, by elements and by finite volumes, on a grid of a medium that is data.
    ///
    /// The continuous problem's flow lies between the two. There are none if the study names its scheme.
    pub fn scheme_gaps(&self, cells: &[usize]) -> Vec<(String, [f64; 2])> {
        let flows: Vec<usize> = self.conductances().iter().enumerate().filter(|it| *it.1).map(|it| it.0).collect();
        if !self.may_pair_schemes || !self.has_conducting_data() || flows.is_empty() {
            return Vec::new();
        }
        let values = |scheme| {
            let median = MedianSolution::new(self, scheme, Mesh::plain(self.domain().grid(cells))).ok()?;
            Some(flows.iter().map(|&flow| median.value(flow)).collect::<Vec<_>>())
        };
        let both = values(self.scheme).zip(values(&FiniteVolumes)).into_iter().flat_map(|(a, b)| a.into_iter().zip(b));
        flows.iter().map(|&flow| self.outputs[flow].0.clone()).zip(both.map(Into::into)).collect()
    }
}
