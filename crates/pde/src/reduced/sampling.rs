//! The reduced hierarchy as the estimator's `Model`, whose resolutions are basis sizes and then grids.

use std::borrow::Cow;

use rungs_basis::{LANES, Lanes};
use rungs_estimator::{Cost, Failure, Model, ModelError, Prior, Resolution, Resolves, SimdBatch, Span, Term};

use super::levels::ReducedLevels;
use super::online::OnlineWorkspace;
use super::training::TrainedBasis;
use super::{ReducedHierarchy, solution_moments};
use crate::error::Error;
use crate::lanes::append_moments;
use crate::model::{TermPlan, TermWorkspace};

/// The work of giving the solution as an output: for each number in the basis next to a full solve, and otherwise
/// for each coordinate.
const EXPANSION_WORK: f64 = 0.4;
const COORDINATE_WORK: f64 = 3.0;

/// What is set up once for a term of a [`ReducedHierarchy`]: its plan on grids, and its basis sizes.
pub struct ReducedPlan {
    /// For the resolutions that are whole grids.
    grids: Option<TermPlan>,
    /// The sizes of the reduced resolutions, which come last.
    sizes: Vec<usize>,
    /// The work of one sample apart from the grids.
    work: f64,
}

/// One thread's memory for a [`ReducedPlan`].
pub struct ReducedWorkspace {
    grids: Option<TermWorkspace>,
    scratch: Option<OnlineWorkspace>,
    entries: Vec<Lanes>,
    field: Vec<Lanes>,
    moments: Vec<(f64, f64)>,
}

/// The part of a term that is solved on whole grids, and the sizes of the rest.
fn split(term: &Term) -> (Option<Term>, Vec<usize>) {
    let sizes: Vec<usize> = term.resolutions().iter().filter_map(Resolution::basis).collect();
    let grids = match term.fine().basis() {
        Some(_) => None,
        None if sizes.is_empty() => Some(term.clone()),
        None => Some(Term::single(term.fine().clone()).quasi(term.is_quasi())),
    };
    (grids, sizes)
}

impl ReducedHierarchy<'_> {
    fn trained(&self) -> &TrainedBasis {
        self.trained.as_ref().expect("a reduced resolution has a basis")
    }

    /// A field output at the nodes of a grid. A term with no grid holds it in the orthonormal coordinates of the basis.
    pub(super) fn on_grids<'v>(&self, (term, values): (&Term, &'v [f64])) -> (Term, Cow<'v, [f64]>) {
        match (split(term).0, &self.trained().levels.basis.coordinates) {
            (Some(grids), _) => (grids, values.into()),
            (None, coordinates) => {
                let coefficients = coordinates.as_ref().expect("the solution is an output").coefficients(values);
                (Term::single(term.fine().whole()), self.expand(&coefficients).into())
            }
        }
    }

    fn expand(&self, coefficients: &[f64]) -> Vec<f64> {
        self.trained().projection.expand_in(&self.trained().levels.basis.functions, coefficients)
    }

    /// Gives reduced solutions as field outputs at a `place` in a term: in `size` coordinates, or else at the nodes.
    fn add_fields(
        &self,
        coefficients: &[Lanes],
        size: Option<usize>,
        place: usize,
        field: &mut Vec<Lanes>,
        batch: &mut SimdBatch,
    ) {
        let Some(coordinates) = &self.trained().levels.basis.coordinates else { return };
        let mut nodal = Vec::new();
        if let Some(size) = size {
            coordinates.embed(coefficients, size, field);
        } else {
            for lane in 0..batch.lanes() {
                let u = self.expand(&coefficients.iter().map(|lanes| lanes[lane]).collect::<Vec<_>>());
                nodal.resize(u.len() * batch.lanes(), 0.0);
                nodal[lane..].iter_mut().step_by(batch.lanes()).zip(u).for_each(|(place, u)| *place = u);
            }
        }
        let values = if size.is_some() { field.as_flattened() } else { &nodal };
        let outputs = self.grids.problem.outputs.iter().enumerate();
        outputs.filter(|(_, (_, output))| output.is_field()).for_each(|(at, _)| batch.add_vector(place, at, values));
    }

    /// The cost of a term with these reduced sizes, given that of its whole grids; and the reduced part's work.
    fn cost(&self, grids: Option<Cost>, sizes: &[usize]) -> (Cost, f64) {
        let mut cost = grids.unwrap_or(Cost::new(0.0).lanes(LANES));
        if sizes.is_empty() {
            return (cost, 0.0);
        }
        let ReducedLevels { online, basis, .. } = &self.trained().levels;
        let mut work =
            (online.work(&basis.system, sizes) + solution_moments::work(sizes)) * (LANES / cost.lanes) as f64;
        if basis.coordinates.is_some() {
            let expansion = self.offline.bytes / 8.0 * EXPANSION_WORK;
            work += if grids.is_some() { expansion } else { COORDINATE_WORK * (sizes[0] * sizes.len()) as f64 };
        }
        cost.work += work;
        cost.workspace_bytes += 3.0 * basis.system.workspace_bytes(sizes[0]) + 32.0 * cost.field_entries;
        cost.field_entries += solution_moments::entries(sizes) as f64;
        (cost, work)
    }
}

impl Model for ReducedHierarchy<'_> {
    type Plan = ReducedPlan;
    type Workspace = ReducedWorkspace;

    fn outputs(&self) -> Vec<String> {
        self.grids.outputs()
    }

    fn is_random(&self, output: usize) -> bool {
        self.grids.is_random(output)
    }

    fn may_switch(&self) -> bool {
        self.grids.may_switch()
    }

    fn vector_weights(&self, output: usize, term: &Term) -> Option<Vec<f64>> {
        match split(term) {
            (Some(grids), _) => self.grids.vector_weights(output, &grids),
            (None, sizes) => self.grids.problem.field_outputs().contains(&output).then(|| vec![1.0; sizes[0]]),
        }
    }

    fn inner_product(&self, output: usize, a: (&Term, &[f64]), b: (&Term, &[f64])) -> f64 {
        match [a.0, b.0].map(|term| term.fine().basis()) {
            [Some(_), Some(_)] => a.1.iter().zip(b.1).map(|(a, b)| a * b).sum(),
            _ if !self.has_basis() => self.grids.inner_product(output, a, b),
            _ => {
                let (a, b) = (self.on_grids(a), self.on_grids(b));
                self.grids.inner_product(output, (&a.0, &a.1), (&b.0, &b.1))
            }
        }
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        let grids = self.grids.ladder(span)?;
        let Some(own) = self.offline.grid.as_ref().filter(|_| self.trained.is_some()) else { return Ok(grids) };
        let reduced = self.trained().levels.sizes.iter().map(|&size| own.clone().reduced(size));
        Ok(reduced.chain(grids.into_iter().skip_while(|grid| grid != own)).collect())
    }

    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        self.grids.mesh_size(resolution)
    }

    fn resolves(&self, resolution: &Resolution) -> Resolves {
        self.grids.resolves(resolution)
    }

    fn order(&self) -> f64 {
        self.grids.order()
    }

    fn bias_order(&self) -> f64 {
        self.grids.bias_order()
    }

    fn prior(&self, term: &Term, output: usize) -> Option<Prior> {
        let size = term.coarse()?.basis()?;
        let ReducedLevels { sizes, priors, .. } = &self.trained().levels;
        Some(priors[sizes.iter().position(|&known| known == size)?][output])
    }

    fn forecast(&self, term: &Term) -> Cost {
        let (grids, sizes) = split(term);
        self.cost(grids.map(|grids| self.grids.forecast(&grids)), &sizes).0
    }

    fn prepare(&self, term: &Term) -> Result<(ReducedPlan, Cost), ModelError> {
        let (grids, sizes) = split(term);
        let (grids, cost) = grids.map(|grids| self.grids.prepare(&grids)).transpose()?.unzip();
        let (cost, work) = self.cost(cost, &sizes);
        Ok((ReducedPlan { grids, sizes, work }, cost))
    }

    fn workspace(&self, plan: &ReducedPlan) -> ReducedWorkspace {
        let scratch = plan.sizes.first().map(|_| self.trained().levels.online.workspace());
        let (entries, field, moments) = Default::default();
        ReducedWorkspace { grids: plan.grids.as_ref().map(TermPlan::workspace), scratch, entries, field, moments }
    }

    fn sample(
        &self,
        plan: &ReducedPlan,
        workspace: &mut ReducedWorkspace,
        batch: &mut SimdBatch<'_>,
    ) -> Result<(), Failure> {
        let ReducedWorkspace { grids, scratch, entries, field, moments } = workspace;
        let grids = plan.grids.as_ref().zip(grids.as_mut());
        let Some(scratch) = scratch else {
            return grids.map_or(Ok(()), |(plan, workspace)| plan.sample(workspace, batch));
        };
        let (ReducedLevels { online, basis, .. }, lanes, count) =
            (&self.trained().levels, batch.lanes(), batch.count());
        let first = usize::from(grids.is_some());
        moments.clear();
        if let Some((plan, workspace)) = grids {
            // The moments of this batch's full solutions are set aside, to be joined by those of the reduced ones.
            let earlier = std::mem::take(batch.field());
            plan.sample(workspace, batch)?;
            let own = std::mem::replace(batch.field(), earlier);
            let squares = own.variance().into_iter().map(|variance| variance * (count - 1) as f64);
            moments.extend(own.mean().iter().copied().zip(squares));
            online.sampler.read(&workspace.draw, lanes, &mut scratch.sparse);
        } else {
            online.sampler.draw(batch.noise(), count, &mut scratch.sparse);
        }
        online.weigh(scratch).map_err(|error| failure(error, batch))?;
        basis.system.factorise(&scratch.weights, plan.sizes[0], &mut scratch.solver);
        entries.clear();
        for (place, &size) in plan.sizes.iter().enumerate() {
            online.solve(&basis.system, size, scratch);
            for (output, values) in scratch.outputs.iter().enumerate() {
                batch.values(first + place, output).copy_from_slice(&values[..lanes]);
            }
            let coefficients = scratch.solver.coefficients();
            self.add_fields(coefficients, (first == 0).then_some(plan.sizes[0]), first + place, field, batch);
            solution_moments::append(coefficients, entries);
        }
        if count == LANES {
            append_moments(LANES, entries.as_flattened(), moments);
        } else {
            moments.extend(entries.iter().map(|lanes| &lanes[..count]).map(|values| {
                let mean = values[0] + values.iter().map(|value| value - values[0]).sum::<f64>() / count as f64;
                (mean, values.iter().map(|value| (value - mean).powi(2)).sum())
            }));
        }
        batch.field().add_reduced(count as u64, moments.iter().copied());
        batch.add_work(plan.work * lanes as f64);
        Ok(())
    }
}

/// Spare lanes repeat those that hold samples, so the first error is in one of the latter.
fn failure(error: Error, batch: &SimdBatch) -> Failure {
    Failure::new(error.sample.map_or(0, |sample| sample.wrapping_sub(batch.first_sample())) as usize, error)
}
