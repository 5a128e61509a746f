//! A loss that is a formula of random numbers, some of the scenario and the others inner.

use std::sync::Arc;

use rungs_formula::{Expr, ExprBuilder, Formula, Kernel, Latent, Registers};

use super::source::{CompiledLoss, GROUP, GroupNoise, InnerRun, LossSampler, Row, TILE, spread};
use crate::paths::NORMAL_WORK;
use crate::system::rows;

/// The work of copying a value into a lane, and of starting on a run of them.
const SPREAD_WORK: [f64; 2] = [0.05, 3.0];

/// A name, and its law as a formula of the standard normal `z`.
pub(super) type Random = (String, Formula);

/// A loss formula, compiled into one kernel for the scenarios and one for the inner samples.
#[derive(Debug)]
pub(super) struct FormulaLoss {
    names: Vec<String>,
    /// From the scenarios' normals to their named values, and to the parts of the loss that they alone set.
    outer: Kernel,
    /// From those parts and the inner normals to the loss.
    inner: Kernel,
    rows: usize,
    scenario_normals: Vec<usize>,
    /// The input of a sensitivity analysis that each of those belongs to.
    inputs: Vec<usize>,
    named: Vec<usize>,
    parts: Vec<usize>,
    inner_normals: Vec<usize>,
    loss: usize,
}

impl FormulaLoss {
    /// The formula's names must all be among the random ones. With `antithetic`, an inner sample is the mean of the
    /// loss at some normals and at their opposites.
    pub fn new(loss: &Formula, scenario: &[Random], inner: &[Random], latents: &[Latent], antithetic: bool) -> Self {
        let exprs = ExprBuilder::default();
        let randoms: Vec<_> = scenario.iter().chain(inner).collect();
        let normals: Vec<_> = randoms.iter().map(|_| exprs.variable()).collect();
        let laws = randoms.iter().zip(latents);
        let values: Vec<_> = laws.map(|((_, law), z)| exprs.formula(law, |_| z.expression(&normals))).collect();
        let position = |name: &str| randoms.iter().position(|(own, _)| own == name).expect("the names were checked");
        let loss = exprs.formula(loss, |name| values[position(name)]);
        let (outer_normals, inner_normals) = normals.split_at(scenario.len());
        let inner_normals: Vec<_> = inner_normals.iter().copied().filter(|&z| loss.depends_on(&[z])).collect();
        let loss = if antithetic { mirrored(loss, &inner_normals) } else { loss };

        let mut parts = exprs.parts(&[loss]);
        parts.retain(|part| part.depends_on(outer_normals) && !part.depends_on(&inner_normals));
        let mut parts: Vec<_> = parts.into_iter().map(|part| (part, exprs.variable())).collect();
        let loss = loss.substitute(&parts);
        parts.retain(|&(_, variable)| loss.depends_on(&[variable]));

        let (named, result): (Vec<_>, _) = (scenario.iter().map(|_| exprs.variable()).collect(), exprs.variable());
        let outer = named.iter().copied().zip(values).chain(parts.iter().map(|&(part, variable)| (variable, part)));
        Self {
            names: scenario.iter().map(|(name, _)| name.clone()).collect(),
            outer: exprs.compile(&outer.collect::<Vec<_>>()),
            inner: exprs.compile(&[(result, loss)]),
            rows: exprs.rows(),
            scenario_normals: rows(outer_normals),
            inputs: latents[..scenario.len()].iter().map(|latent| latent.input).collect(),
            named: rows(&named),
            parts: parts.iter().map(|(_, variable)| variable.row()).collect(),
            inner_normals: rows(&inner_normals),
            loss: result.row(),
        }
    }
}

/// The mean of a value at `normals` and at their opposites.
pub(super) fn mirrored<'a>(value: Expr<'a>, normals: &[Expr<'a>]) -> Expr<'a> {
    let opposite = value.substitute(&normals.iter().map(|&z| (z, -z)).collect::<Vec<_>>());
    if opposite == value { value } else { 0.5 * (value + opposite) }
}

impl CompiledLoss for FormulaLoss {
    fn sampler(self: Arc<Self>) -> Box<dyn LossSampler> {
        let normals = vec![[0.0; GROUP]; self.scenario_normals.len()];
        let outer = Registers::new(self.rows, GROUP, [&self.outer]);
        let inner = Registers::new(self.rows, TILE, [&self.inner]);
        Box::new(FormulaSampler { loss: self, normals, outer, inner })
    }

    fn sampler_bytes(&self) -> f64 {
        (8 * (self.rows + self.outer.temporaries() + self.inner.temporaries()) * (GROUP + TILE)) as f64
    }

    fn is_noisy(&self) -> bool {
        !self.inner_normals.is_empty()
    }

    fn is_random(&self) -> bool {
        !self.parts.is_empty()
    }

    fn names(&self) -> Vec<String> {
        self.names.clone()
    }
}

/// One thread's memory for sampling a loss formula in a group of scenarios.
#[derive(Debug)]
struct FormulaSampler {
    loss: Arc<FormulaLoss>,
    normals: Vec<Row>,
    outer: Registers<f64>,
    inner: Registers<f64>,
}

impl FormulaSampler {
    fn outer_row(outer: &Registers<f64>, row: usize) -> &Row {
        outer.row(row, GROUP).first_chunk().expect("a row holds a group")
    }
}

impl LossSampler for FormulaSampler {
    fn draw_scenarios(&mut self, draws: &mut GroupNoise) -> f64 {
        draws.leading(&self.loss.inputs, &mut self.normals);
        for (&row, normals) in self.loss.scenario_normals.iter().zip(&self.normals) {
            self.outer.row_mut(row, GROUP).copy_from_slice(normals);
        }
        self.outer.run(&self.loss.outer, GROUP, &[]);
        self.loss.outer.work(GROUP, 8) + NORMAL_WORK * (GROUP * self.normals.len()) as f64
    }

    fn scenarios(&self, name: usize) -> Row {
        *Self::outer_row(&self.outer, self.loss.named[name])
    }

    fn sample(&mut self, runs: &[InnerRun], draws: &mut GroupNoise, losses: &mut [f64]) -> f64 {
        let (loss, lanes) = (&*self.loss, losses.len());
        for &row in &loss.parts {
            spread(Self::outer_row(&self.outer, row), runs, self.inner.row_mut(row, lanes));
        }
        loss.inner_normals.iter().for_each(|&row| draws.fill(self.inner.row_mut(row, lanes)));
        self.inner.run(&loss.inner, lanes, &[]);
        losses.copy_from_slice(self.inner.row(loss.loss, lanes));
        let spreading = loss.parts.len() as f64 * (SPREAD_WORK[0] * lanes as f64 + SPREAD_WORK[1] * runs.len() as f64);
        loss.inner.work(lanes, 8) + spreading + NORMAL_WORK * (lanes * loss.inner_normals.len()) as f64
    }
}
