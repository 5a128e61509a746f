//! How far a well is from anything that bends the flow around it.
//!
//! A radius is linked to the grid as if the well were alone in an even medium. While a cell is wider than the way to a
//! neighbour, each halving mends the same small error, and several such grids can look settled by chance.

use std::f64::consts::{SQRT_2, TAU};

use crate::error::Site;
use crate::problem::{Condition, Problem};
use crate::scope::COORDINATES;
use crate::shape::Shape;
use crate::well::Borehole;

/// The points along a screen, and on each ring around it.
const POINTS: [usize; 2] = [8, 16];
/// The change that counts in a ring's mean of the coefficient's logarithm. A steady trend makes none.
const CONTRAST: f64 = 0.01;
/// The widest ring, as a share of the domain's width. Every grid that is believed sees what lies beyond.
const WIDEST: f64 = 0.125;

/// Distances around a well, in units that make the medium there the same in all directions.
pub(super) struct Metric {
    /// The length of a unit along each axis.
    pub units: Vec<f64>,
}

impl Metric {
    pub fn around(problem: &Problem, well: &Borehole) -> Self {
        let (middle, across) = (well.point(0.5), well.across());
        let mean = log_coefficient(problem, &across, &middle);
        let unit = |axis| (0.5 * (log_coefficient(problem, &[axis], &middle) - mean)).exp();
        Self { units: (0..problem.dim()).map(unit).map(|unit| if unit.is_normal() { unit } else { 1.0 }).collect() }
    }

    /// The nearest point of a screen to a point, and the units between them.
    pub fn nearest(&self, well: &Borehole, offsets: &[f64]) -> (Vec<f64>, f64) {
        let scaled = |point: &[f64]| point.iter().zip(&self.units).map(|(at, unit)| at / unit).collect::<Vec<_>>();
        let well = Borehole { ends: well.ends.each_ref().map(|end| scaled(end)), ..well.clone() };
        let (nearest, way) = well.nearest(&scaled(offsets));
        (nearest.iter().zip(&self.units).map(|(at, unit)| at * unit).collect(), way)
    }
}

/// The widest cell, in the metric's units, that can tell a well from its nearest neighbour, and that neighbour's name.
///
/// An edge acts as a second well, at twice its distance.
pub(super) fn clearance(problem: &Problem, index: usize, metric: &Metric) -> Option<(f64, String)> {
    let well = &problem.wells[index];
    let (radius, across) = (well.radius?, well.across());
    let others = problem.wells.iter().enumerate().filter(|(other, _)| *other != index).map(|(index, other)| {
        let way = stops(well).map(|stop| metric.nearest(other, &stop).1).fold(f64::INFINITY, f64::min);
        (way.max(radius), Site::Well(index, other.name.clone(), "").to_string())
    });

    let is_tied = |condition: &Condition| !matches!(condition, Condition::Inflow(_));
    let mut planes = Vec::new();
    for (face, _) in problem.exchanges.iter().filter(|(_, condition)| is_tied(condition)) {
        planes.push((face.axis(), if face.is_upper() { problem.size[face.axis()] } else { 0.0 }, face.to_string()));
    }
    let mut shapes: Vec<_> = problem.active.iter().map(|active| (active, "the inactive cells".to_owned())).collect();
    let domain = problem.grid(&vec![1; problem.dim()]);
    // A fault in a shape is for a term's plan to report.
    let share = |shape: &Shape, point: &[f64]| shape.at_point(&domain, point).unwrap_or(0.0);
    for region in problem.regions.iter().filter(|region| is_tied(&region.condition)) {
        let name = format!("the region `{}`", region.name);
        for piece in &region.pieces {
            match piece.plane {
                Some((axis, offset)) if stops(well).any(|stop| share(&piece.shape, &stop) > 0.0) => {
                    planes.push((axis, offset, name.clone()));
                }
                _ => shapes.push((&piece.shape, name.clone())),
            }
        }
    }
    let planes = planes.into_iter().filter(|(axis, ..)| across.contains(axis));
    let planes = planes.map(|(axis, offset, name)| {
        (2.0 * ((offset - well.ends[0][axis]).abs() / metric.units[axis]).max(radius), name)
    });

    let widest = WIDEST * across.iter().map(|&axis| problem.size[axis] / metric.units[axis]).fold(0.0, f64::max);
    let change = |of: &dyn Fn(&[f64]) -> f64, least: f64| {
        let wall = ring_mean(problem, well, metric, radius, of);
        let rings = std::iter::successors(Some(SQRT_2 * radius), |ring| Some(SQRT_2 * ring));
        rings
            .take_while(|&ring| ring < widest)
            .find(|&ring| (ring_mean(problem, well, metric, ring, of) - wall).abs() > least)
    };
    // The edge lies between the ring that shows it and the one before.
    let image = |ring: f64| SQRT_2 * ring;
    let edges =
        shapes.into_iter().filter_map(|(shape, name)| Some((image(change(&|point| share(shape, point), 0.0)?), name)));
    let contrast = change(&|point| log_coefficient(problem, &across, point), CONTRAST)
        .map(|ring| (image(ring), "a change in the coefficient".to_owned()));
    others.chain(planes).chain(edges).chain(contrast).min_by(|a, b| a.0.total_cmp(&b.0))
}

/// Points that are spread along a screen, or the well itself if it has none.
fn stops(well: &Borehole) -> impl Iterator<Item = Vec<f64>> {
    let count = if well.along().is_some() { POINTS[0] } else { 1 };
    (0..count).map(move |stop| well.point((stop as f64 + 0.5) / count as f64))
}

/// The mean of the finite values on a ring around a well. Beyond a face, the points are moved onto it.
fn ring_mean(problem: &Problem, well: &Borehole, metric: &Metric, radius: f64, of: &dyn Fn(&[f64]) -> f64) -> f64 {
    let (across, mut values) = (well.across(), Vec::new());
    for stop in stops(well) {
        for turn in 0..POINTS[1] {
            let ((sin, cos), mut point) = ((TAU * (turn as f64 + 0.5) / POINTS[1] as f64).sin_cos(), stop.clone());
            for (&axis, way) in across.iter().zip([cos, sin]) {
                point[axis] = (point[axis] + radius * metric.units[axis] * way).clamp(0.0, problem.size[axis]);
            }
            values.extend(Some(of(&point)).filter(|value| value.is_finite()));
        }
    }
    values.iter().sum::<f64>() / values.len() as f64
}

/// The mean logarithm of a typical coefficient along some axes, at these distances from the origin.
fn log_coefficient(problem: &Problem, axes: &[usize], offsets: &[f64]) -> f64 {
    let point: Vec<f64> = offsets.iter().zip(&problem.origin).map(|(offset, origin)| origin + offset).collect();
    let given = |name: &str| {
        let coordinate = COORDINATES.iter().zip(&point).find(|(axis, _)| **axis == name).map(|(_, at)| *at);
        let data = problem.data.iter().find(|array| array.name == name);
        // Off the median, which is often the one value that leaves the medium even.
        let scalar = problem.scalars.iter().find(|(own, _)| own == name).map(|(_, law)| law.at(1.0));
        coordinate.or(scalar).or_else(|| data.map(|array| array.values[array.grid.cell_at(&point)]))
    };
    let typical = |name: &str| match problem.fields.iter().find(|field| field.name == name) {
        Some(field) => Some(field.mean.formula.substitute(given).as_constant()? + field.covariance.variance().sqrt()),
        None => given(name),
    };
    let along = |&axis: &usize| {
        let entry = &problem.coefficient[axis.min(problem.coefficient.len() - 1)];
        entry.formula.substitute(typical).as_constant().map_or(f64::NAN, f64::ln)
    };
    axes.iter().map(along).sum::<f64>() / axes.len() as f64
}
