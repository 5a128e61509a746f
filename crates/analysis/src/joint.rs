//! Several models on the same levels and the same randomness, as one.

use rungs_estimator::{
    AnyModel, BatchBuffer, Cost, Evaluator, Failure, Loan, Model, ModelError, Prior, Resolution, Resolves, SimdBatch,
    Span, Term, TermSetup,
};
use rungs_formula::Registers;

use crate::Recipe;
use crate::recipe::{Combined, Leaf};

/// A model whose outputs a recipe makes of its members'. Without a recipe it is its first member.
#[derive(Clone)]
pub struct Joint<'a> {
    members: Vec<&'a dyn AnyModel>,
    recipe: Option<&'a Recipe>,
    has_checks: bool,
}

/// Each member's set-up for a term.
pub struct JointPlan<'a> {
    term: Term,
    members: Vec<(TermSetup<'a>, Cost)>,
    lanes: usize,
    /// For each evaluation, the vector outputs that it gives, and their places in its member.
    vectors: Vec<Vec<(usize, usize)>>,
}

/// One thread's memory for a [`JointPlan`].
pub struct JointWorkspace<'a> {
    evaluators: Vec<Evaluator<'a>>,
    /// One for each evaluation.
    buffers: Vec<BatchBuffer>,
    registers: Option<Registers<f64>>,
}

impl<'a> Joint<'a> {
    /// The members must take each other's resolutions.
    pub fn new(members: Vec<&'a dyn AnyModel>, recipe: Option<&'a Recipe>) -> Self {
        Self { members, recipe, has_checks: false }
    }

    /// The same, with the checks of the derivatives' steps after its other outputs.
    pub fn with_checks(self) -> Self {
        Self { has_checks: true, ..self }
    }

    fn combined(&self, recipe: &'a Recipe) -> &'a [Combined] {
        if self.has_checks { &recipe.outputs } else { recipe.shown() }
    }

    /// The member that has an output as its own, and its place there.
    fn source(&self, output: usize) -> Option<(&dyn AnyModel, usize)> {
        let (member, place) = self.recipe.map_or(Some((0, output)), |recipe| recipe.source(output))?;
        Some((self.members[member], place))
    }

    /// The member whose ladder starts finest, and so suits all.
    fn most_demanding(&self, span: &Span) -> Result<&dyn AnyModel, ModelError> {
        let mut best = (f64::INFINITY, self.members[0]);
        for &member in self.members.iter().filter(|_| self.members.len() > 1) {
            let first = member.ladder(span)?.first().map_or(f64::INFINITY, |first| member.mesh_size(first));
            best = if first < best.0 { (first, member) } else { best };
        }
        Ok(best.1)
    }

    /// The cost of a term, from each member's.
    fn cost(&self, term: &Term, costs: &[Cost]) -> Cost {
        let Some(recipe) = self.recipe else { return costs[0] };
        let sum = |part: fn(&Cost) -> f64| costs.iter().map(part).sum::<f64>();
        let evaluated = || recipe.evaluations.iter().map(|evaluation| costs[evaluation.member]);
        let lanes = costs.iter().map(|cost| cost.lanes).max().unwrap_or(1);
        let work =
            evaluated().map(|cost| cost.work).sum::<f64>() + term.resolutions().len() as f64 * recipe.work(lanes);
        let field_entries = evaluated().map(|cost| cost.field_entries).sum::<f64>();
        let cost = Cost::new(work).lanes(lanes).setup_work(sum(|cost| cost.setup_work));
        // Each evaluation keeps the moments of a field of its own.
        let cost = cost.memory(sum(|cost| cost.plan_bytes), sum(|cost| cost.workspace_bytes) + 16.0 * field_entries);
        cost.field_entries(if recipe.evaluations[0].draw.is_none() { costs[0].field_entries } else { 0.0 })
    }

    /// Fills a resolution of the batch whose values have parts. A function of several is taken part by part.
    fn combine_parts(
        &self,
        recipe: &'a Recipe,
        buffers: &[BatchBuffer],
        registers: &mut Registers<f64>,
        resolution: usize,
        batch: &mut SimdBatch,
    ) {
        let (outputs, count) = (self.combined(recipe), batch.count());
        let parts = |leaf: &Leaf, lane| buffers[leaf.evaluation].parts(resolution, leaf.output, lane);
        let fewest = |lane| recipe.leaves.iter().map(|leaf| parts(leaf, lane).len()).min().unwrap_or(1);
        let counts: Vec<usize> = (0..count).map(fewest).collect();
        // Laid out `[part][output][lane]`.
        let mut values = Vec::new();
        for part in 0..counts.iter().copied().max().unwrap_or(0) {
            recipe.run(registers, count, |leaf, row| {
                row.iter_mut()
                    .enumerate()
                    .for_each(|(lane, value)| *value = parts(leaf, lane)[part.min(counts[lane] - 1)]);
            });
            outputs.iter().for_each(|output| values.extend_from_slice(registers.row(output.row, count)));
        }
        let mut own = Vec::new();
        for (output, lane) in (0..outputs.len()).flat_map(|output| (0..count).map(move |lane| (output, lane))) {
            own.clear();
            own.extend(values[output * count + lane..].iter().step_by(outputs.len() * count).take(counts[lane]));
            batch.set_parts(resolution, output, lane, &own);
        }
    }
}

impl<'a> Model for Joint<'a> {
    type Plan = JointPlan<'a>;
    type Workspace = JointWorkspace<'a>;

    fn outputs(&self) -> Vec<String> {
        let names = |recipe| self.combined(recipe).iter().map(|output| output.name.clone()).collect();
        self.recipe.map_or_else(|| self.members[0].outputs(), names)
    }

    fn is_random(&self, output: usize) -> bool {
        let Some(recipe) = self.recipe else { return self.members[0].is_random(output) };
        let is_random = |leaf: &Leaf| self.members[recipe.evaluations[leaf.evaluation].member].is_random(leaf.output);
        recipe.outputs[output].leaves.iter().any(is_random)
    }

    fn may_switch(&self) -> bool {
        self.members.iter().any(|member| member.may_switch()) || self.recipe.is_some_and(|recipe| !recipe.is_smooth)
    }

    fn focuses(&self) -> bool {
        self.recipe.is_none() && self.members[0].focuses()
    }

    fn vector_weights(&self, output: usize, term: &Term) -> Option<Vec<f64>> {
        self.source(output).and_then(|(member, place)| member.vector_weights(place, term))
    }

    fn inner_product(&self, output: usize, a: (&Term, &[f64]), b: (&Term, &[f64])) -> f64 {
        self.source(output).map_or(f64::NAN, |(member, place)| member.inner_product(place, a, b))
    }

    fn has_axes(&self) -> bool {
        self.members.iter().all(|member| member.has_axes())
    }

    fn may_gain_by_axes(&self) -> bool {
        self.members.iter().all(|member| member.may_gain_by_axes())
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        self.most_demanding(span)?.ladder(span)
    }

    fn candidates(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        self.most_demanding(span)?.candidates(span)
    }

    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        self.members[0].mesh_size(resolution)
    }

    fn resolves(&self, resolution: &Resolution) -> Resolves {
        let verdicts = self.members.iter().map(|member| member.resolves(resolution));
        verdicts
            .min_by_key(|verdict| (!matches!(verdict, Resolves::No(_)), *verdict == Resolves::Yes))
            .unwrap_or(Resolves::Yes)
    }

    fn order(&self) -> f64 {
        self.members.iter().map(|member| member.order()).fold(f64::INFINITY, f64::min)
    }

    fn bias_order(&self) -> f64 {
        self.members.iter().map(|member| member.bias_order()).fold(f64::INFINITY, f64::min)
    }

    fn prior(&self, term: &Term, output: usize) -> Option<Prior> {
        self.source(output).and_then(|(member, place)| member.prior(term, place))
    }

    fn forecast(&self, term: &Term) -> Cost {
        self.cost(term, &self.members.iter().map(|member| member.forecast(term)).collect::<Vec<_>>())
    }

    fn prepare(&self, term: &Term) -> Result<(JointPlan<'a>, Cost), ModelError> {
        let members = self.members.iter().map(|&member| member.set_up(term)).collect::<Result<Vec<_>, _>>()?;
        let cost = self.cost(term, &members.iter().map(|(_, cost)| *cost).collect::<Vec<_>>());
        let mut vectors = Vec::new();
        if let Some(recipe) = self.recipe {
            vectors.resize(recipe.evaluations.len(), Vec::new());
            for (place, output) in recipe.shown().iter().enumerate() {
                if Model::vector_weights(self, place, term).is_some() {
                    let Leaf { evaluation, output: own, .. } = output.leaves[0];
                    if members[recipe.evaluations[evaluation].member].1.lanes != cost.lanes {
                        return Err(format!(
                            "the map `{}` is of a scenario with nothing random, beside one that is",
                            output.name
                        )
                        .into());
                    }
                    vectors[evaluation].push((place, own));
                }
            }
        }
        Ok((JointPlan { term: term.clone(), members, lanes: cost.lanes, vectors }, cost))
    }

    fn workspace(&self, plan: &JointPlan<'a>) -> JointWorkspace<'a> {
        let buffer = |member: usize| {
            BatchBuffer::new(&plan.term, plan.members[member].1, self.members[member].outputs().len(), plan.lanes)
        };
        JointWorkspace {
            evaluators: plan.members.iter().map(|(setup, _)| setup()).collect(),
            buffers: self.recipe.iter().flat_map(|recipe| &recipe.evaluations).map(|it| buffer(it.member)).collect(),
            registers: self.recipe.map(|recipe| recipe.registers(plan.lanes)),
        }
    }

    fn sample(
        &self,
        plan: &JointPlan<'a>,
        workspace: &mut JointWorkspace<'a>,
        batch: &mut SimdBatch<'_>,
    ) -> Result<(), Failure> {
        let JointWorkspace { evaluators, buffers, registers } = workspace;
        let Some((recipe, registers)) = self.recipe.zip(registers.as_mut()) else { return evaluators[0](batch) };
        let (count, resolutions) = (batch.count(), plan.term.resolutions().len());
        for (place, (evaluation, buffer)) in recipe.evaluations.iter().zip(buffers.iter_mut()).enumerate() {
            let noise =
                evaluation.draw.map_or(batch.noise(), |(second, swapped)| batch.noise().paired(second, swapped));
            let loan = Loan { batch, field: place == 0 && evaluation.draw.is_none(), vectors: &plan.vectors[place] };
            let work = buffer.fill(&mut evaluators[evaluation.member], noise, count, Some(loan))?;
            batch.add_work(work);
        }
        for resolution in 0..resolutions {
            if buffers.iter().any(BatchBuffer::has_parts) {
                self.combine_parts(recipe, buffers, registers, resolution, batch);
                continue;
            }
            recipe.run(registers, count, |leaf, row| {
                row.copy_from_slice(&buffers[leaf.evaluation].values(resolution, leaf.output)[..count]);
            });
            for (place, output) in self.combined(recipe).iter().enumerate() {
                batch.values(resolution, place)[..count].copy_from_slice(registers.row(output.row, count));
            }
        }
        batch.add_work((resolutions * plan.lanes) as f64 * recipe.work(plan.lanes));
        Ok(())
    }
}
