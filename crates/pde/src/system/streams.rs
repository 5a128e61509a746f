//! The reaction, and the flows through transfer faces, regions and wells.
//!
//! All are lumped at the nodes. A flow that depends on u adds its conductance to the matrix's diagonal, and that times
//! the value outside to the load.

use std::slice;

use rungs_mesh::{Face, Transfer};
use rungs_simd::{dispatch, with_lanes};

use super::links::{Link, cell_links, left_of_face, plane_of};
use super::screen::Screen;
use crate::error::Error;
use crate::evaluator::{Arrays, Evaluator, Inputs, Scratch, Setting};
use crate::lanes::{self, Lanes, WIDTH};
use crate::places::{Places, Spots, hat_integrals};
use crate::problem::{Condition, Outlet};
use crate::region::Piece;

pub(crate) struct Streams {
    lanes: usize,
    nodes: usize,
    reaction: Option<(Evaluator, Transfer)>,
    streams: Vec<Stream>,
}

/// The flow through one face, well or piece of a region.
struct Stream {
    outlet: Outlet,
    /// The face that it passes through.
    face: Option<Face>,
    links: Vec<Link>,
    /// The inflow, or the transfer and then the ambient, at each spot. For a well, its one rate or head.
    formulas: Evaluator,
    screen: Option<Screen>,
    /// Whether the flow depends on u.
    is_tied: bool,
}

/// The streams of one pack.
#[derive(Default)]
pub(crate) struct StreamBuffers {
    reaction: Arrays,
    each: Vec<Evaluated>,
    diagonal: Vec<f64>,
    load: Vec<f64>,
}

#[derive(Default)]
struct Evaluated {
    formulas: Arrays,
    /// What [`Screen::weigh`] gives.
    spots: Vec<f64>,
    resistance: Lanes,
}

impl Streams {
    pub fn new(setting: Setting, kinks: Option<&[Vec<usize>]>) -> Result<Self, Error> {
        let Setting { problem, grid, lanes, .. } = setting;
        let mut streams = Vec::new();
        let mut add = |outlet, face, condition: &Condition, (spots, links): (Spots, Vec<Link>)| {
            if !links.is_empty() {
                let formulas = Evaluator::new(setting, &condition.entries(), &Places::spots(grid, spots))?;
                let is_tied = matches!(condition, Condition::Transfer(..));
                streams.push(Stream { outlet, face, links, formulas, screen: None, is_tied });
            }
            Ok::<_, Error>(())
        };
        let shares = |piece: &Piece| piece.shape.in_cells(grid, piece.plane);
        for (face, condition) in &problem.exchanges {
            let left = left_of_face(problem, *face, grid.cell_count() / grid.cells()[face.axis()], shares)?;
            add(Outlet::Face(*face), Some(*face), condition, cell_links(setting, plane_of(problem, *face), &left))?;
        }
        for (index, region) in problem.regions.iter().enumerate() {
            for piece in region.pieces.iter().filter(|_| !matches!(region.condition, Condition::Value(_))) {
                add(
                    Outlet::Region(index),
                    piece.face,
                    &region.condition,
                    cell_links(setting, piece.plane, &shares(piece)?),
                )?;
            }
        }
        for (index, well) in problem.wells.iter().enumerate() {
            let ((screen, links), mut spot) = (Screen::new(setting, well, kinks), Spots::new(grid.dim()));
            spot.push(
                &well.ends[0].iter().zip(&problem.origin).map(|(at, origin)| origin + at).collect::<Vec<_>>(),
                screen.cell(),
            );
            let formulas = Evaluator::new(setting, slice::from_ref(&well.drive), &Places::spots(grid, spot))?;
            let (outlet, is_tied) = (Outlet::Well(index), well.is_head);
            streams.push(Stream { outlet, face: None, links, formulas, screen: Some(screen), is_tied });
        }
        let reaction = problem
            .reaction
            .as_ref()
            .map(|entry| Evaluator::new(setting, slice::from_ref(entry), &Places::centres(grid)));
        let reaction = reaction.transpose()?.map(|formula| (formula, hat_integrals(grid.axes().iter())));
        Ok(Self { lanes, nodes: grid.node_count(), reaction, streams })
    }

    pub fn has_diagonal(&self) -> bool {
        self.reaction.is_some() || self.streams.iter().any(|stream| stream.is_tied)
    }

    pub fn reaches(&self, outlet: Outlet) -> bool {
        self.streams.iter().any(|stream| stream.outlet == outlet)
    }

    /// Marks the nodes at which u is tied to a value outside. A random conductance is taken to be positive.
    pub fn mark_ties(&self, tied: &mut [bool]) {
        if let Some((formula, integrals)) = &self.reaction {
            let fixed = formula.fixed().map(|arrays| integrals.map(&lanes::first_lane(self.lanes, arrays[0].clone())));
            (0..tied.len()).for_each(|node| tied[node] |= fixed.as_ref().is_none_or(|nodal| nodal[node] > 0.0));
        }
        for stream in self.streams.iter().filter(|stream| stream.is_tied) {
            let fixed = stream.formulas.fixed().filter(|_| stream.screen.is_none());
            for link in &stream.links {
                tied[link.node] |= fixed.is_none_or(|arrays| arrays[0][link.spot * self.lanes] > 0.0);
            }
        }
    }

    /// Evaluates the formulas. Returns the least and the greatest of the values outside that u is tied to.
    pub fn evaluate(
        &self,
        inputs: &Inputs,
        coefficient: &Arrays,
        buffers: &mut StreamBuffers,
        scratch: &mut Scratch,
    ) -> Result<[Lanes; 2], Error> {
        let mut range = lanes::NO_RANGE;
        buffers.diagonal.clear();
        buffers.diagonal.resize(if self.has_diagonal() { self.nodes * self.lanes } else { 0 }, 0.0);
        if let Some((formula, integrals)) = &self.reaction {
            let values = &formula.evaluate(inputs, &mut buffers.reaction, scratch)?[0];
            integrals.apply(self.lanes, values, &mut buffers.diagonal, &mut scratch.transfer);
            // The reaction ties u to zero, so the solver's offset is zero too, and adds nothing to the load.
            range = [[0.0; WIDTH]; 2];
        }
        buffers.each.resize_with(self.streams.len(), Evaluated::default);
        for (stream, evaluated) in self.streams.iter().zip(&mut buffers.each) {
            let arrays = stream.formulas.evaluate(inputs, &mut evaluated.formulas, scratch)?;
            if stream.is_tied {
                lanes::widen(&mut range, self.lanes, &arrays[arrays.len() - 1]);
            }
            if let Some(screen) = &stream.screen {
                evaluated.resistance = screen.weigh(self.lanes, coefficient, &mut evaluated.spots);
            }
        }
        Ok(range)
    }

    /// Completes the diagonal, and adds to the `other` load, for u less an offset. Once after each evaluation.
    pub fn assemble<'a>(
        &self,
        other: Option<&'a [f64]>,
        offset: &Lanes,
        buffers: &'a mut StreamBuffers,
    ) -> (Option<&'a [f64]>, Option<&'a [f64]>) {
        let StreamBuffers { each, diagonal, load, .. } = buffers;
        if !self.streams.is_empty() {
            load.clear();
            load.extend(other.unwrap_or_default());
            load.resize(self.nodes * self.lanes, 0.0);
        }
        for (stream, evaluated) in self.streams.iter().zip(each) {
            let terms = stream.terms(evaluated);
            dispatch!(_simd => with_lanes!(self.lanes, LANES => {
                let (diagonal, load) = (diagonal.as_chunks_mut::<LANES>().0, load.as_chunks_mut::<LANES>().0);
                for link in &stream.links {
                    let (weights, drive) = terms.at::<LANES>(link, offset);
                    load[link.node] = std::array::from_fn(|i| load[link.node][i] + weights[i] * drive[i]);
                    if stream.is_tied {
                        diagonal[link.node] = std::array::from_fn(|i| diagonal[link.node][i] + weights[i]);
                    }
                }
            }));
        }
        (self.has_diagonal().then_some(&diagonal[..]), if self.streams.is_empty() { other } else { Some(&load[..]) })
    }

    /// The flow out through an outlet's streams, given u less the offset.
    pub fn outflow(&self, outlet: Outlet, buffers: &StreamBuffers, u: &[f64], offset: &Lanes) -> Lanes {
        let mut total = [0.0; WIDTH];
        for (stream, evaluated) in self.streams.iter().zip(&buffers.each) {
            if stream.outlet != outlet && stream.face.map(Outlet::Face) != Some(outlet) {
                continue;
            }
            let terms = stream.terms(evaluated);
            if stream.screen.is_some() && !stream.is_tied {
                return lanes::tile(terms.drive).map(|rate| 0.0 - rate);
            }
            dispatch!(_simd => with_lanes!(self.lanes, LANES => for link in &stream.links {
                let (weights, drive) = terms.at::<LANES>(link, offset);
                let inside = if stream.is_tied { u.as_chunks::<LANES>().0[link.node] } else { [0.0; LANES] };
                (0..LANES).for_each(|i| total[i] += weights[i] * (inside[i] - drive[i]));
            }));
        }
        lanes::tile(&total[..self.lanes])
    }

    /// The value of u in a well that has a radius: its mean along the screen, weighed by the flow.
    pub fn head(&self, well: usize, buffers: &StreamBuffers, u: &[f64], offset: &Lanes) -> Lanes {
        let index = self.streams.iter().position(|stream| stream.outlet == Outlet::Well(well));
        let index = index.expect("every well has a stream");
        let (stream, evaluated) = (&self.streams[index], &buffers.each[index]);
        let drive = lanes::tile(stream.terms(evaluated).drive);
        std::array::from_fn(|place| {
            let at = |values: &[f64], index: usize| values[index * self.lanes + place % self.lanes];
            let nodal =
                stream.links.iter().map(|link| link.weight * at(&evaluated.spots, link.spot) * at(u, link.node));
            if stream.is_tied {
                drive[place]
            } else {
                offset[place] + nodal.sum::<f64>() + drive[place] * evaluated.resistance[place]
            }
        })
    }
}

/// A stream's inflow at a link is its weight, times a `factor` at its spot, times the `drive`, less u if it is tied.
struct Terms<'a> {
    /// Absent if 1.
    factor: Option<&'a [f64]>,
    /// At each spot, or one for all.
    drive: &'a [f64],
    is_tied: bool,
}

impl Stream {
    fn terms<'a>(&'a self, evaluated: &'a Evaluated) -> Terms<'a> {
        let arrays = self.formulas.fixed().unwrap_or(&evaluated.formulas);
        let factor = if self.screen.is_some() { Some(&evaluated.spots) } else { self.is_tied.then(|| &arrays[0]) };
        Terms { factor: factor.map(Vec::as_slice), drive: &arrays[arrays.len() - 1], is_tied: self.is_tied }
    }
}

impl Terms<'_> {
    #[inline(always)]
    fn at<const LANES: usize>(&self, link: &Link, offset: &Lanes) -> ([f64; LANES], [f64; LANES]) {
        let factor = self.factor.map_or([1.0; LANES], |factor| factor.as_chunks().0[link.spot]);
        let drives = self.drive.as_chunks::<LANES>().0;
        let drive = drives[link.spot.min(drives.len() - 1)];
        let drive = if self.is_tied { std::array::from_fn(|i| drive[i] - offset[i]) } else { drive };
        (factor.map(|factor| factor * link.weight), drive)
    }
}
