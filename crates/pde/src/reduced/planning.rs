//! Forecasts of a run with a basis, for a plan. No basis is built: it is taken to be a typical one.

use rungs_estimator::{Forecast, HierarchyKind, Method, Model, Plan, Schedule, Settings, Term};

use super::ReducedHierarchy;
use super::aim::Aim;
use super::groundwork::is_greedy;
use super::outlook::Pilot;
use crate::hierarchy::Hierarchy;

/// The size that stands for all the reduced levels.
const TYPICAL_SIZE: usize = 8;
/// The full vectors that the offline phase holds, with a field and without.
const TYPICAL_VECTORS: [f64; 2] = [140.0, 60.0];
const METHODS: [Method; 2] = [Method::Mlmc, Method::Mlqmc];

impl ReducedHierarchy<'_> {
    /// Adds the forecasts with a reduced basis, offline phase included, to a plan that was made with these settings.
    pub fn extend_plan(grids: &Hierarchy, settings: &Settings, plan: &mut Plan) {
        let mut unhurried = settings.clone();
        unhurried.max_seconds = None;
        if !grids.problem.is_random() || plan.stop.is_some() || super::obstacle(grids.problem).is_some() {
            return;
        }
        // A fault that this pilot meets and the plan's did not is left for a run to report.
        let Ok(Some(pilot)) = Pilot::new(grids, &unhurried, usize::MAX, None) else { return };
        // The offline phase is mostly serial.
        let (pace, workers) = (plan.pace, plan.workers as f64);
        let forecast = |model: &Forecast, method: Method, factor: f64| {
            let mut asked = settings.clone();
            (asked.tolerance, asked.method) = (model.tolerance, method);
            let mut aim = Aim::new(grids.problem, &asked);
            aim.room *= factor;
            let prospect = pilot.outlook(&aim).prospect();
            let finer = &pilot.grids[prospect.grid..];
            let (reduced, pairs) = (finer[0].clone().reduced(TYPICAL_SIZE), finer.windows(2));
            let terms = [Term::single(reduced.clone()), Term::pair(finer[0].clone(), reduced)].into_iter();
            let terms = terms.chain(pairs.map(|pair| Term::pair(pair[1].clone(), pair[0].clone())));
            let levels = terms.zip(aim.samples(&prospect.levels)).zip(&prospect.levels);
            let levels = levels.map(|((term, samples), demand)| (term, samples.ceil(), samples * demand.0.work));
            let [basis, top] =
                [0, prospect.levels.len() - 2].map(|grid| grids.forecast(&Term::single(finer[grid].clone())));
            let held = 8.0 * TYPICAL_VECTORS[usize::from(is_greedy(grids.problem))] * basis.field_entries;
            let seconds = pace * (prospect.offline_work + (prospect.work - prospect.offline_work) / workers);
            let bytes = held + top.plan_bytes + workers * top.workspace_bytes;
            let fits =
                settings.max_memory.is_none_or(|budget| held + top.plan_bytes + top.workspace_bytes <= budget as f64);
            let mut forecast = model.clone();
            (forecast.method, forecast.hierarchy) = (method, Some(HierarchyKind::ReducedBasis));
            (forecast.tolerance, forecast.factor) = (model.tolerance.scaled(factor), factor);
            forecast.schedule = Ok(Schedule::new(levels, aim.split, [prospect.work, seconds, bytes]));
            fits.then_some(forecast)
        };

        let mut all = Vec::new();
        for same in plan.forecasts.chunk_by(|a, b| a.tolerance == b.tolerance) {
            all.extend(
                same.iter().cloned().chain(METHODS.into_iter().filter_map(|method| forecast(&same[0], method, 1.0))),
            );
        }
        if let Some((budget, first)) = settings.max_seconds.zip(all.first()) {
            let tightest = |method| Forecast::tightest(budget, |factor| forecast(first, method, factor));
            plan.affordable.extend(METHODS.into_iter().filter_map(tightest));
        }
        (plan.forecasts, plan.work) = (all, plan.work + pilot.work());
    }
}
