//! The slopes of a sum of outputs by all the inputs of a steady equation, for the price of about one more solve.
//!
//! With the imbalance R = A u - load, the Lagrangian is that sum less z · R. The adjoint z makes it flat in u, and its
//! slopes by the inputs are then those of the sum. In a nonlinear equation z is found by the solution's own iteration.

use std::array::from_fn;

use rungs_solver::Equations;

use super::contribution::{Adjoint, Iterate, Slopes};
use super::equation::Outlet;
use super::implicit::Mask;
use super::iteration::greatest;
use super::solved::SolvedSystem;
use super::steady::{SteadySolver, failure};
use crate::error::Error;
use crate::inputs::{Arrays, SampleValues, Scratch};
use crate::lanes::{self, Lanes, WIDTH};

/// An adjoint's iteration ends when it changes by this share of itself, or after so many solves.
const SETTLED: (f64, usize) = (1e-4, 40);

/// The slopes of a sum of outputs by all that they read.
#[derive(Default)]
pub(crate) struct Seeds {
    /// By u and the inputs.
    pub direct: Slopes,
    /// By the flow out through an outlet, and by the head in it.
    pub outlets: Vec<(Outlet, [Lanes; 2])>,
}

/// One thread's memory for adjoints.
#[derive(Default)]
pub(crate) struct AdjointWorkspace {
    pub slopes: Slopes,
    z: Vec<f64>,
    next: Vec<f64>,
    spared: Vec<f64>,
}

/// A steady solution, whole, in which adjoints are sought.
pub(crate) struct Solved<'a> {
    pub system: SolvedSystem<'a>,
    pub sample: SampleValues<'a>,
    pub u: &'a [f64],
    pub is_nonlinear: bool,
}

impl SteadySolver {
    /// Leaves the slopes by the scalars and the fields in `own`. Returns the solver's work, and the passes over the terms.
    pub fn pull_back(
        &self,
        (solved, seeds): (&Solved, &Seeds),
        (solver, own): (&mut rungs_solver::Workspace, &mut AdjointWorkspace),
        scratch: &mut Scratch,
    ) -> Result<(f64, usize), Error> {
        let (assembler, assembly, lanes) = (&self.assembler, solved.system.assembly, self.lanes);
        let coefficient = Vec::from_iter(assembler.stiffness(assembly).iter().map(Vec::as_slice));
        let [diagonal, _] = assembler.diagonal_and_load(assembly);
        lanes::zero(&mut own.z, solved.u.len());
        for (outlet, [flow, _]) in &seeds.outlets {
            for (unknown, share) in assembler.contributions.fixed_shares(*outlet) {
                own.z[unknown * lanes..][..lanes].iter_mut().zip(flow).for_each(|(z, flow)| *z += share * flow);
            }
        }
        let (mut running, mut work, mut passes): (Mask, _, _) = ([true; WIDTH], 0.0, 0);
        loop {
            passes += 1;
            // Until z is found only the slopes by u count, and the coefficient has none unless it uses u.
            solved.sweep(seeds, own, assembler.may_dry || !running.contains(&true), scratch);
            let AdjointWorkspace { slopes: Slopes { u: load, .. }, z, next, .. } = own;
            if !running.contains(&true) {
                break;
            } else if solved.is_nonlinear {
                lanes::update(load, [&assembly.slopes, &assembly.diagonal, z], |own, [all, linear, z], _| {
                    own + (all - linear) * z
                });
            }
            let mut matrix = match passes {
                1 if solved.is_nonlinear => self.plan.prepare(solver, &coefficient, diagonal),
                _ => self.plan.reuse(solver, &coefficient, diagonal),
            };
            // A lane that fails keeps what it has, so that no other depends on it.
            loop {
                lanes::update(load, [], |own, [], i| if running[i] { own } else { 0.0 });
                next.resize(z.len(), 0.0);
                lanes::update(next, [z], |_, [z], i| if running[i] { z } else { 0.0 });
                match matrix.solve(Some(load), next, self.stop).map(|report| work += report.work()) {
                    Ok(()) => break,
                    Err(cause) => match cause.lane().filter(|&lane| running[lane]) {
                        Some(lane) => (lane..WIDTH).step_by(lanes).for_each(|i| running[i] = false),
                        None => return Err(failure(&self.cells, cause)),
                    },
                }
            }
            lanes::update(next, [z], |next, [z], i| if running[i] { next - z } else { 0.0 });
            lanes::add(z, next);
            if solved.is_nonlinear && passes < SETTLED.1 {
                let [change, size] = [next, z].map(|values| greatest(lanes::range(lanes, values)));
                running = from_fn(|i| running[i] && change[i] > SETTLED.0 * size[i]);
            } else {
                running = [false; WIDTH];
            }
        }
        let linear = diagonal.map(|_| &assembly.diagonal[..]);
        let equations = Equations::new(&coefficient).diagonal(linear).load(Some(&own.slopes.u));
        let (balance, last) = self.plan.balance(solver, equations, &own.z);
        solved.pull_back_terms(assembler.contributions.flow_terms().., (balance, &[]), &mut own.slopes, scratch);
        Ok((work + last, passes))
    }
}

impl Solved<'_> {
    /// Finds the Lagrangian's slopes at the present z: through the flows, and through the coefficient if that `conducts`.
    fn sweep(&self, seeds: &Seeds, own: &mut AdjointWorkspace, conducts: bool, scratch: &mut Scratch) {
        let (SolvedSystem { assembler, assembly, .. }, AdjointWorkspace { slopes, z, spared, .. }) = (self.system, own);
        slopes.copy_from(&seeds.direct);
        lanes::zero_like(&mut slopes.coefficient, self.coefficient());
        spared.clone_from(z);
        assembler.spare_fixed_cells([spared, &mut Vec::new()]);
        self.pull_back_terms(..assembler.contributions.flow_terms(), (spared, &seeds.outlets), slopes, scratch);
        assembler.source.iter().for_each(|source| source.pull_back(&self.sample, |at| spared[at], slopes, scratch));
        if conducts && assembler.medium.coefficient.fixed().is_none() {
            let (sample, mut by_centres) =
                (SampleValues { u: &assembly.centres, ..self.sample }, vec![0.0; assembly.centres.len()]);
            self.system.pull_back_stiffness([self.u, z], &mut slopes.coefficient);
            assembler.medium.coefficient.pull_back(
                &sample,
                &mut slopes.coefficient,
                (&mut slopes.inputs, &mut by_centres),
                scratch,
            );
            assembler.centres.iter().for_each(|centres| centres.pull_back(assembler.lanes, &by_centres, &mut slopes.u));
        }
        assembler.network.iter().for_each(|network| network.fold(assembler.lanes, &mut slopes.u));
    }

    fn pull_back_terms(
        &self,
        which: impl std::ops::RangeBounds<usize>,
        (z, outlets): (&[f64], &[(Outlet, [Lanes; 2])]),
        into: &mut Slopes,
        scratch: &mut Scratch,
    ) {
        let SolvedSystem { assembler, assembly, .. } = self.system;
        let at = &Iterate { sample: self.sample, u: self.u, coefficient: self.coefficient() };
        let terms = assembler.contributions.terms.iter().zip(&assembly.terms).enumerate();
        for (_, ((passage, term), evaluated)) in terms.filter(|(index, _)| which.contains(index)) {
            let mut adjoint = Adjoint { lanes: assembler.lanes, at, z, flow: [0.0; WIDTH], head: [0.0; WIDTH] };
            for (_, [flow, head]) in outlets.iter().filter(|(outlet, _)| passage.contains(&Some(*outlet))) {
                lanes::add(&mut adjoint.flow, flow);
                lanes::add(&mut adjoint.head, head);
            }
            term.pull_back(evaluated, &adjoint, into, scratch);
        }
    }

    fn coefficient(&self) -> &Arrays {
        self.system.assembler.medium.coefficient.values(&self.system.assembly.coefficient)
    }
}
