//! How far a well is from anything that bends the flow around it.
//!
//! A radius is linked to the grid as if the well were alone in a uniform medium. While a cell is wider than the way to
//! a neighbour, each halving mends the same small error, and several such grids can look settled by chance.

use std::f64::consts::{SQRT_2, TAU};

use crate::discretisation::Wellbore;
use crate::error::Site;
use crate::inputs::Shape;
use crate::physics::Equation;

/// The points along a screen, and on each ring around it.
const POINTS: [usize; 2] = [8, 16];
/// The change that counts in a ring's mean of the coefficient's logarithm. A steady trend makes none.
const CONTRAST: f64 = 0.01;
/// The widest ring, as a share of the domain's width. Every grid that resolves the problem sees what lies beyond.
const WIDEST: f64 = 0.125;

/// Distances around a well, in units that make the medium there the same in all directions.
pub(super) struct WellMetric {
    /// The length of a unit along each axis.
    pub units: Vec<f64>,
}

impl WellMetric {
    pub fn around(equation: &Equation, well: &Wellbore) -> Self {
        let (middle, across) = (well.point(0.5), well.across());
        let mean = log_coefficient(equation, &across, &middle);
        let unit = |axis| (0.5 * (log_coefficient(equation, &[axis], &middle) - mean)).exp();
        Self {
            units: (0..equation.domain().dim())
                .map(unit)
                .map(|unit| if unit.is_normal() { unit } else { 1.0 })
                .collect(),
        }
    }

    /// The nearest point of a screen to a point, and the units between them.
    pub fn nearest(&self, well: &Wellbore, offsets: &[f64]) -> (Vec<f64>, f64) {
        let scaled = |point: &[f64]| point.iter().zip(&self.units).map(|(at, unit)| at / unit).collect::<Vec<_>>();
        let well = Wellbore { ends: well.ends.each_ref().map(|end| scaled(end)), ..well.clone() };
        let (nearest, way) = well.nearest(&scaled(offsets));
        (nearest.iter().zip(&self.units).map(|(at, unit)| at * unit).collect(), way)
    }
}

/// The widest cell, in the metric's units, that can tell a well from its nearest neighbour, and that neighbour's name.
///
/// An edge acts as a second well, at twice its distance.
pub(super) fn clearance(equation: &Equation, index: usize, metric: &WellMetric) -> Option<(f64, String)> {
    let well = &equation.wells[index].bore;
    let (radius, across) = (well.radius?, well.across());
    let others = equation.wells.iter().enumerate().filter(|(other, _)| *other != index).map(|(index, other)| {
        let way = well.points(POINTS[0]).map(|stop| metric.nearest(&other.bore, &stop).1).fold(f64::INFINITY, f64::min);
        (way.max(radius), Site::Well(index, other.name.clone(), "").to_string())
    });

    let mut planes = Vec::new();
    for (face, _) in equation.exchanges.iter().filter(|(_, condition)| condition.ties_u()) {
        planes.push((face.axis(), equation.domain().plane_of(*face).1, face.to_string()));
    }
    let mut shapes: Vec<_> = equation.active.iter().map(|active| (active, "the inactive cells".to_owned())).collect();
    // A fault in a shape is for a term's plan to report.
    let share = |shape: &Shape, point: &[f64]| shape.at_point(equation.domain(), point).unwrap_or(0.0);
    for region in equation.regions.iter().filter(|region| region.condition.ties_u()) {
        let name = format!("the region `{}`", region.name);
        for piece in &region.pieces {
            match piece.plane {
                Some((axis, offset)) if well.points(POINTS[0]).any(|stop| share(&piece.shape, &stop) > 0.0) => {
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

    let widest =
        WIDEST * across.iter().map(|&axis| equation.domain().size[axis] / metric.units[axis]).fold(0.0, f64::max);
    let change = |of: &dyn Fn(&[f64]) -> f64, least: f64| {
        let wall = ring_mean(equation, well, metric, radius, of);
        let rings = std::iter::successors(Some(SQRT_2 * radius), |ring| Some(SQRT_2 * ring));
        rings
            .take_while(|&ring| ring < widest)
            .find(|&ring| (ring_mean(equation, well, metric, ring, of) - wall).abs() > least)
    };
    // The edge lies between the ring that shows it and the one before.
    let image = |ring: f64| SQRT_2 * ring;
    let edges =
        shapes.into_iter().filter_map(|(shape, name)| Some((image(change(&|point| share(shape, point), 0.0)?), name)));
    let contrast = change(&|point| log_coefficient(equation, &across, point), CONTRAST)
        .map(|ring| (image(ring), "a change in the coefficient".to_owned()));
    others.chain(planes).chain(edges).chain(contrast).min_by(|a, b| a.0.total_cmp(&b.0))
}

/// The units between a well that has a radius and the nearest fixed face beside it, and that face's name.
pub(super) fn nearest_fixed_face(equation: &Equation, well: &Wellbore, metric: &WellMetric) -> Option<(f64, String)> {
    let (radius, across) = (well.radius?, well.across());
    let ways = equation.fixed_faces().into_iter().filter(|face| across.contains(&face.axis())).map(|face| {
        let (axis, offset) = equation.domain().plane_of(face);
        (((offset - well.ends[0][axis]).abs() / metric.units[axis]).max(radius), face.to_string())
    });
    ways.min_by(|a, b| a.0.total_cmp(&b.0))
}

/// The mean of the finite values on a ring around a well. Beyond a face, the points are moved onto it.
fn ring_mean(
    equation: &Equation,
    well: &Wellbore,
    metric: &WellMetric,
    radius: f64,
    of: &dyn Fn(&[f64]) -> f64,
) -> f64 {
    let (across, mut values) = (well.across(), Vec::new());
    for stop in well.points(POINTS[0]) {
        for turn in 0..POINTS[1] {
            let ((sin, cos), mut point) = ((TAU * (turn as f64 + 0.5) / POINTS[1] as f64).sin_cos(), stop.clone());
            for (&axis, way) in across.iter().zip([cos, sin]) {
                point[axis] =
                    (point[axis] + radius * metric.units[axis] * way).clamp(0.0, equation.domain().size[axis]);
            }
            values.extend(Some(of(&point)).filter(|value| value.is_finite()));
        }
    }
    values.iter().sum::<f64>() / values.len() as f64
}

/// The mean logarithm of a typical coefficient along some axes, at these distances from the origin.
fn log_coefficient(equation: &Equation, axes: &[usize], offsets: &[f64]) -> f64 {
    let point = equation.domain().point(offsets);
    // Off the median, which is often the one value that leaves the medium uniform.
    let scalar =
        |name: &str| equation.inputs.scalars.iter().find(|(own, _)| own == name).map(|(_, law)| law.map.call(&[1.0]));
    let given = |name: &str| scalar(name).or_else(|| equation.inputs.value_at(name, &point));
    let typical = |name: &str| match equation.inputs.fields.iter().find(|field| field.name == name) {
        Some(field) => Some(field.mean.formula.substitute(given).as_constant()? + field.covariance.variance().sqrt()),
        None => given(name),
    };
    let along = |&axis: &usize| {
        let entry = equation.at_typical_u(&equation.coefficient[axis.min(equation.coefficient.len() - 1)]);
        entry.formula.substitute(typical).as_constant().map_or(f64::NAN, f64::ln)
    };
    axes.iter().map(along).sum::<f64>() / axes.len() as f64
}
