//! The one interface through which faces, regions, wells and the reaction add their terms to a linear system.

use crate::discretisation::Link;
use crate::error::Error;
use crate::inputs::{Arrays, InputSlopes, SampleValues, Scratch};
use crate::lanes::Lanes;

/// A term of the equation on one grid. Each method handles a whole SIMD batch of samples.
pub(super) trait Contribution: Send + Sync {
    /// Evaluates its formulas.
    fn evaluate(
        &self,
        sample: &SampleValues,
        into: &mut ContributionValues,
        scratch: &mut Scratch,
    ) -> Result<(), Error>;

    /// The values that it fixes u at, or ties u to, if it does.
    fn outer_values<'a>(&'a self, _: &'a ContributionValues) -> Option<&'a [f64]> {
        None
    }

    /// Adds itself to the equations of u less an offset.
    fn add(&self, evaluated: &mut ContributionValues, system: &mut SystemArrays);

    /// If it is not linear in u: adds its inflow at an iterate to the load, and its slope to the slopes.
    fn linearise(&self, _: &Iterate, _: &mut ContributionValues, _: &mut Linearisation, _: &mut Scratch) {}

    /// Refuses a value of its law that is not finite.
    fn check(&self, _: &ContributionValues, _: &SampleValues) -> Result<(), Error> {
        Ok(())
    }

    /// Whether it is a well that draws u down to where the coefficient is zero, in a lane.
    fn is_dry(&self, _: &ContributionValues, _lane: usize) -> bool {
        false
    }

    /// Adds what it takes out at each unknown, where that is positive.
    fn add_sinks(&self, _: &ContributionValues, _u: &[f64], _sinks: &mut [f64]) {}

    /// Marks the unknowns that it ties to a value outside. A random conductance is taken to be positive.
    fn mark_ties(&self, _tied: &mut [bool]) {}

    /// Ends its flow at these unknowns, which are in rising order.
    fn leave_out(&mut self, _unknowns: &[usize]) {}

    /// The links through which its flow depends on u.
    fn ties(&self) -> &[Link] {
        &[]
    }

    /// In the first lane: the derivative by u of its flow if that depends on u, and otherwise of a well's head.
    fn slopes(&self, _: &ContributionValues) -> Vec<(usize, f64)> {
        Vec::new()
    }

    /// Adds the slopes of its part of the Lagrangian. Those by u leave out what the matrix's diagonal holds.
    fn pull_back(&self, evaluated: &ContributionValues, at: &Adjoint, into: &mut Slopes, scratch: &mut Scratch);

    /// Adds the flow out through it to `total`. That through fixed unknowns comes from the solver's residual instead.
    fn add_outflow(&self, _: &ContributionValues, _: OffsetSolution, _total: &mut Lanes) {}

    /// The value of u in it, where that is not simply its first outer value.
    fn head(&self, _: &ContributionValues, _: OffsetSolution) -> Option<Lanes> {
        None
    }
}

/// The values of one [`Contribution`]'s formulas in a SIMD batch, and what it derives from them.
#[derive(Default)]
pub(super) struct ContributionValues {
    pub formulas: Arrays,
    /// A density's integrals, or the factors of a well's or a transfer's links.
    pub weights: Vec<f64>,
    /// The resistance between the grid and a well with a rate.
    pub resistance: Lanes,
    /// For a law of u: u at its points; and u and the inflow there at the iterate before, if there was one.
    pub u: Vec<f64>,
    pub earlier: [Vec<f64>; 2],
    /// For a well with such a law, the derivative by u of the logarithm of the coefficient around it.
    pub growth: Lanes,
}

/// A trial solution of a nonlinear or transient equation.
pub(super) struct Iterate<'a> {
    /// Its u is that at the centres of the cells, if the coefficient or the storage needs it.
    pub sample: SampleValues<'a>,
    pub u: &'a [f64],
    pub coefficient: &'a Arrays,
}

/// A solution and its adjoint. A term's part of the Lagrangian is its outflow at each unknown times `flow` less z there,
/// and its head times `head`.
#[derive(Clone, Copy)]
pub(super) struct Adjoint<'a> {
    pub lanes: usize,
    pub at: &'a Iterate<'a>,
    /// For a term that fixes u, this is instead minus the Lagrangian's slope by each unknown.
    pub z: &'a [f64],
    pub flow: Lanes,
    pub head: Lanes,
}

impl Adjoint<'_> {
    /// Visits each lane of each link with: the positions of its point and its unknown; its weight, and what a unit of
    /// outflow adds there.
    pub fn along(&self, links: &[Link], mut visit: impl FnMut(usize, [usize; 2], [f64; 2])) {
        for &Link { point, unknown, weight } in links {
            for lane in 0..self.lanes {
                let at = unknown * self.lanes + lane;
                visit(lane, [point * self.lanes + lane, at], [weight, self.flow[lane] - self.z[at]]);
            }
        }
    }
}

/// The slopes of the Lagrangian.
#[derive(Default)]
pub(crate) struct Slopes {
    pub inputs: InputSlopes,
    pub u: Vec<f64>,
    pub(super) coefficient: Arrays,
    /// Room for a coefficient that is changed around a well.
    pub(super) near_well: Arrays,
}

impl Slopes {
    /// Takes another's slopes by the inputs and by u.
    pub(super) fn copy_from(&mut self, other: &Self) {
        let InputSlopes { scalars, offsets, fields } = &mut self.inputs;
        scalars.clone_from(&other.inputs.scalars);
        offsets.clone_from(&other.inputs.offsets);
        fields.clone_from(&other.inputs.fields);
        self.u.clone_from(&other.u);
    }
}

/// The arrays to which the terms that are not linear add, each `[unknown][lane]`.
pub(super) struct Linearisation<'a> {
    pub load: &'a mut [f64],
    /// The diagonal of the matrix that gives the next step.
    pub slopes: &'a mut [f64],
}

/// The arrays of a linear system while its terms are added, each `[unknown][lane]`.
pub(super) struct SystemArrays<'a> {
    pub coefficient: &'a Arrays,
    /// The system is that of u less this.
    pub offset: &'a Lanes,
    pub diagonal: &'a mut [f64],
    /// Empty if the whole load is the same in every sample, and was summed beforehand.
    pub load: &'a mut [f64],
    /// The first guess, which takes the fixed values.
    pub u: &'a mut [f64],
}

/// A solution as the solver gives it: less an offset in each lane.
#[derive(Clone, Copy)]
pub(crate) struct OffsetSolution<'a> {
    pub u: &'a [f64],
    pub offset: &'a Lanes,
}
