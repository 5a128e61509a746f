//! Assembling a nonlinear or transient equation at an iterate.
//!
//! The load holds every flow at that iterate, so A u - load is the true imbalance. The slopes only shape the matrix that
//! gives the next step. Steps are solved for, and never u itself, so there is no offset.

use super::assembler::{Assembler, Assembly};
use super::contribution::{ContributionValues, Iterate, Linearisation, SystemArrays};
use super::timeline::Stage;
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::{RandomDraw, SampleValues, Scratch};
use crate::lanes::{self, Lanes, WIDTH};

impl Assembler {
    /// Realises the `grid`-th grid of a draw, and evaluates all that uses no u, at the time 0.
    pub(super) fn begin(
        &self,
        (draw, grid): (&RandomDraw, usize),
        assembly: &mut Assembly,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        self.medium.realise(draw, grid, &mut assembly.fields, scratch)?;
        assembly.scalars.clone_from(&draw.scalars);
        assembly.terms.resize_with(self.contributions.terms.len(), ContributionValues::default);
        assembly.contacts.resize_with(self.contacts.len(), Vec::new);
        self.move_to(0.0, (draw, false), assembly, scratch)
    }

    /// Evaluates all that uses no u at a time. What does not use that either is skipped if this `is_repeat`.
    pub(super) fn move_to(
        &self,
        time: f64,
        (draw, is_repeat): (&RandomDraw, bool),
        assembly: &mut Assembly,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        match self.time {
            Some(position) => assembly.scalars[position] = [time; WIDTH],
            None if is_repeat => return Ok(()),
            None => {}
        }
        let Assembly { fields, scalars, coefficient, source, terms, contacts, .. } = assembly;
        let sample = SampleValues { scalars, is_repeat, ..fields.sample(draw) };
        if !self.may_dry {
            self.medium.coefficient.evaluate(&sample, coefficient, scratch)?;
        }
        self.source.iter().try_for_each(|density| density.evaluate(&sample, source, scratch))?;
        for (contact, values) in self.contacts.iter().zip(contacts).filter(|(contact, _)| !contact.is_nonlinear) {
            contact.evaluate(&sample, self.lanes, values, scratch)?;
        }
        self.contributions.terms.iter().zip(terms).try_for_each(|((_, term), own)| term.evaluate(&sample, own, scratch))
    }

    /// The range of the values that u is fixed at, or tied to by linear terms.
    pub(super) fn outer_range(&self, assembly: &Assembly) -> [Lanes; 2] {
        let mut range = lanes::NO_RANGE;
        for ((_, term), own) in self.contributions.terms.iter().zip(&assembly.terms) {
            term.outer_values(own).inspect(|values| lanes::widen(&mut range, self.lanes, values));
        }
        range
    }

    /// Begins a stage, once the time has moved to it, from the solution `u` of the one before.
    pub(super) fn begin_stage(
        &self,
        (draw, stage): (&RandomDraw, &Stage),
        u: &[f64],
        assembly: &mut Assembly,
        scratch: &mut Scratch,
    ) {
        let Assembly { fields, scalars, coefficient, storage, .. } = assembly;
        let at = Iterate { sample: SampleValues { scalars, ..fields.sample(draw) }, u, coefficient };
        self.storage.iter().for_each(|term| term.begin((&at, stage), storage, scratch));
    }

    /// Puts the fixed values into `u`.
    pub(super) fn fix(&self, Assembly { coefficient, offset, terms, .. }: &mut Assembly, u: &mut [f64]) {
        let mut system = SystemArrays { coefficient, offset, diagonal: &mut [], load: &mut [], u };
        let fixed = self.contributions.terms.iter().zip(terms).skip(self.contributions.flow_terms());
        fixed.for_each(|((_, term), own)| term.add(own, &mut system));
    }

    /// Assembles a stage at the iterate `u`, which is not changed. Only a stage after the start can be a repeat.
    pub(super) fn linearise(
        &self,
        (draw, stage): (&RandomDraw, &Stage),
        u: &mut [f64],
        assembly: &mut Assembly,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        let is_repeat = stage.length > 0.0 && stage.advance > 0.0;
        let Assembly { fields, scalars, coefficient, contacts, centres, wetness, .. } = assembly;
        if let Some(transfer) = &self.centres {
            centres.resize(transfer.outputs() * self.lanes, 0.0);
            transfer.apply(self.lanes, u, centres, &mut scratch.transfer);
        }
        let sample = SampleValues { scalars, u: centres, ..fields.sample(draw) };
        if self.may_dry {
            wetness.evaluate((&self.medium.coefficient, self.lanes), (&sample, u), coefficient, scratch);
        }
        for (contact, values) in self.contacts.iter().zip(contacts).filter(|(contact, _)| contact.is_nonlinear) {
            contact.evaluate(&sample, self.lanes, values, scratch)?;
        }
        if !is_repeat || self.medium.coefficient.evolves || !self.contacts.is_empty() {
            self.join(assembly);
        }
        self.add_terms(assembly, self.contributions.flow_terms(), u);
        let Assembly { fields, scalars, coefficient, terms, centres, diagonal, load, slopes, storage, .. } = assembly;
        slopes.clone_from(diagonal);
        let sample = SampleValues { scalars, u: centres, is_repeat, ..fields.sample(draw) };
        let at = Iterate { sample, u, coefficient: self.medium.coefficient.values(coefficient) };
        let mut to = Linearisation { load, slopes };
        self.contributions
            .terms
            .iter()
            .zip(terms)
            .for_each(|((_, term), own)| term.linearise(&at, own, &mut to, scratch));
        self.storage.iter().try_for_each(|term| term.linearise((&at, stage.length), storage, &mut to, scratch))?;
        self.spare_fixed_cells([diagonal, load]);
        self.spare_fixed_cells([slopes, &mut Vec::new()]);
        Ok(())
    }

    /// Has every law keep the latest iterate for its next secant, or else forget all.
    pub(super) fn remember(&self, assembly: &mut Assembly, keeps: bool) {
        assembly.terms.iter_mut().chain([&mut assembly.storage.own]).for_each(|own| own.remember(keeps));
    }

    /// Whether a well has drawn u down to where the coefficient is zero, in a lane.
    pub(super) fn has_dry_well(&self, assembly: &Assembly, lane: usize) -> bool {
        self.contributions.terms.iter().zip(&assembly.terms).any(|((_, term), own)| term.is_dry(own, lane))
    }

    /// Refuses a formula of u that had no value at the latest iterate.
    pub(super) fn check_iterate(&self, draw: &RandomDraw, assembly: &Assembly) -> Result<(), Error> {
        let sample = assembly.sample(draw);
        if self.may_dry {
            self.medium.coefficient.check(&assembly.coefficient, &sample)?;
        }
        self.contributions
            .terms
            .iter()
            .zip(&assembly.terms)
            .try_for_each(|((_, term), own)| term.check(own, &sample))?;
        self.storage.iter().try_for_each(|storage| storage.check(&assembly.storage, &sample))
    }

    /// Refuses a solution at which the coefficient is negative in a cell that is not merely dry.
    pub(super) fn check_signs(&self, draw: &RandomDraw, assembly: &Assembly) -> Result<(), Error> {
        let mut faults = assembly.wetness.negative.iter().enumerate();
        let Some((lane, (at, value))) = faults.find_map(|(lane, fault)| Some((lane, (*fault)?))) else { return Ok(()) };
        let kind = ErrorKind::NotPositive { value, point: self.medium.coefficient.point(at) };
        Err(assembly.sample(draw).fault(lane, Site::Coefficient(None), kind))
    }
}
