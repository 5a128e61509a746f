//! Layers along each axis that grow thinner towards whatever makes the error of the median's outputs.
//!
//! With two cells in each layer, a layer's part in an output's error is about k h² u'' z'' / 12 over its volume, where
//! z is the output's adjoint. The layers with the greatest parts are halved until the sum is small. A run then splits
//! all layers alike, so its grids converge as equal cells do.

use rungs_mesh::{Axis, Grid};

use super::median::MedianSolution;
use crate::discretisation::Mesh;
use crate::grids::GridRequirements;
use crate::inputs::{Spacing, count, unflatten};
use crate::problem::Problem;

/// The sum at which the halving stops, as a share of the energy that the output and u have in common.
const SMALL_ERROR: f64 = 1e-2;
/// A layer is halved if its part is at least this share of the greatest.
const MARKED: f64 = 0.25;
/// The most layers in all, in one, two and three dimensions.
const MOST_LAYERS: [f64; 3] = [64.0, 1600.0, 4096.0];
/// The thinnest layer as a share of its axis. A run must be able to split it many times.
const THINNEST: f64 = 1e-6;
/// The most rounds of halving, which take a layer from the whole axis to the thinnest.
const ROUNDS: usize = 20;
/// The last rounds, from which the order of the error is taken.
const TREND: usize = 2;
/// An error that falls more slowly than this power of h may be of an output with no limit, which equal cells show best.
const SLOWEST_ORDER: f64 = 0.15;
/// Grading must save this factor of cells along an axis, and the square of it in all. Equal cells solve faster.
const LEAST_GAIN: f64 = 2.0;
/// Among finite volumes, a layer at a well is not halved once it is no wider than so many radii.
const WELL_RADII: f64 = 128.0;
/// That holds if those are under this share of the axis. The cells must follow the wall of a wider well anyway.
const WIDEST_WELL: f64 = 0.125;

/// A problem on graded layers.
pub(super) struct Grading {
    pub problem: Problem,
    /// Its grids have the proportions that share the error evenly, and their order is no more than that at which the
    /// greatest part of the error fell at last. At a singular corner this is small, and shows in a run's corrections only
    /// once the rest has gone.
    pub requirements: GridRequirements,
}

/// Along each axis, each layer's part in the error of the output to which it matters most.
type Indicators = Vec<Vec<f64>>;

/// The graded problem, if that needs far fewer cells. The pilots' work is added to `work`.
pub(super) fn grade(problem: &Problem, plain: &GridRequirements, work: &mut f64) -> Option<Grading> {
    let (inputs, domain) = (problem.inputs(), problem.domain());
    let is_free =
        |axis: usize| domain.spacing[axis].count() == 1 && inputs.data.iter().all(|it| it.grid.cells()[axis] == 1);
    // A field on a line is drawn on unequal cells by a dense factor, which fine grids could not afford.
    // Surfaces give the layers along z their meaning.
    if !(0..domain.dim()).all(is_free)
        || domain.metric.stretch.is_some()
        || (inputs.has_fluctuating_field() && domain.dim() == 1)
    {
        return None;
    }
    let first = |axis: usize| {
        let edges = [&[0.0], plain.interfaces(axis), &[1.0]].concat();
        let widths = edges.windows(2).map(|ends| ends[1] - ends[0]);
        // No layer starts wider than half the axis, so that u is not fixed at every node.
        let widths = widths.flat_map(|width| if width > 0.5 { vec![0.5 * width; 2] } else { vec![width] });
        focused(widths.map(|it| it * domain.size[axis]).collect(), plain.foci(axis), THINNEST * domain.size[axis])
    };
    let (layers, errors, order) = refine(problem, (0..domain.dim()).map(first).collect(), work)?;

    // An error of c h² in each layer gives the equal cells that would err as little as the layers do.
    let equal = |axis: usize| {
        let (widths, errors, size): (&Vec<f64>, &Vec<f64>, _) = (&layers[axis], &errors[axis], domain.size[axis]);
        let sum = errors.iter().zip(widths).map(|(error, width)| error * (size / width).powi(2)).sum::<f64>();
        (sum / errors.iter().sum::<f64>().max(SMALL_ERROR / domain.dim() as f64))
            .sqrt()
            .max(plain.hard_demand(axis) / 2.0)
    };
    let gain = |axis: usize| equal(axis) / layers[axis].len() as f64;
    let mut axes: Vec<usize> = (0..domain.dim()).filter(|&axis| gain(axis) >= LEAST_GAIN).collect();
    axes.sort_by(|&a, &b| gain(b).total_cmp(&gain(a)));
    // A field is drawn by a dense factor over all the unequal axes together.
    axes.truncate(if inputs.has_fluctuating_field() { 1 } else { 3 });
    if axes.iter().map(|&axis| gain(axis)).product::<f64>() < LEAST_GAIN * LEAST_GAIN || order < SLOWEST_ORDER {
        return None;
    }
    let mut graded = problem.clone();
    for &axis in &axes {
        graded.equation.inputs.domain.spacing[axis] =
            Spacing::new(domain.origin[axis], domain.size[axis], &layers[axis]).ok()?;
    }
    let cells =
        |axis: usize| if axes.contains(&axis) { layers[axis].len() } else { equal(axis).ceil().max(2.0) as usize };
    let shape: Vec<usize> = (0..domain.dim()).map(cells).collect();
    let mut requirements = GridRequirements::new(&graded).shaped(&shape);
    requirements.slowest_order = requirements.slowest_order.min(order);
    // Thick layers may leave a feature that the median's outputs do not feel harder to resolve than it was.
    let demanded = |axis: usize| requirements.hard_demand(axis).max(shape[axis] as f64);
    let saved: f64 = (0..domain.dim()).map(|axis| 2.0 * equal(axis) / demanded(axis)).product();
    (saved >= LEAST_GAIN * LEAST_GAIN).then_some(Grading { problem: graded, requirements })
}

/// Halves the layers around each focus until their two cells resolve it. Longer cells would hide its error from a pilot.
fn focused(mut pending: Vec<f64>, foci: &[(f64, f64)], thinnest: f64) -> Vec<f64> {
    let (mut layers, mut start) = (Vec::new(), 0.0);
    pending.reverse();
    while let Some(width) = pending.pop() {
        let hides = |&(at, cell): &(f64, f64)| width > 2.0 * cell.max(start - at).max(at - start - width).max(thinnest);
        if foci.iter().any(hides) {
            pending.extend([0.5 * width; 2]);
        } else {
            layers.push(width);
            start += width;
        }
    }
    layers
}

/// Halves layers until the error is small or they are too many, and gives them with their parts in it and its order.
fn refine(problem: &Problem, mut layers: Vec<Vec<f64>>, work: &mut f64) -> Option<(Vec<Vec<f64>>, Indicators, f64)> {
    let is_affordable =
        |layers: &[Vec<f64>]| count(&layers.iter().map(Vec::len).collect::<Vec<_>>()) <= MOST_LAYERS[layers.len() - 1];
    if !is_affordable(&layers) {
        return None;
    }
    let (mut errors, mut history) = (indicators(problem, &layers, work)?, Vec::new());
    for _ in 0..ROUNDS {
        let greatest = errors.iter().flatten().copied().fold(0.0, f64::max);
        history.push(greatest);
        let halved = |((widths, errors), size): ((&Vec<f64>, &Vec<f64>), &f64)| {
            let parts = |(&width, &error): (&f64, &f64)| {
                if error >= MARKED * greatest && width >= 2.0 * THINNEST * size {
                    vec![0.5 * width; 2]
                } else {
                    vec![width]
                }
            };
            widths.iter().zip(errors).flat_map(parts).collect()
        };
        let next: Vec<Vec<f64>> = layers.iter().zip(&errors).zip(&problem.domain().size).map(halved).collect();
        if errors.iter().flatten().sum::<f64>() <= SMALL_ERROR || next == layers || !is_affordable(&next) {
            break;
        }
        (errors, layers) = (indicators(problem, &next, work)?, next);
    }
    let last = &history[history.len().saturating_sub(TREND + 1)..];
    let order = (last[0] / last[last.len() - 1]).log2() / (last.len() - 1) as f64;
    Some((layers, errors, if order > 0.0 { order } else { f64::INFINITY }))
}

fn indicators(problem: &Problem, layers: &[Vec<f64>], work: &mut f64) -> Option<Indicators> {
    let split = |(widths, &origin): (&Vec<f64>, &f64)| Axis::new(origin, widths.clone()).divided(2 * widths.len());
    let grid = Grid::new(layers.iter().zip(&problem.domain().origin).map(split).collect());
    let kinks: Vec<_> = layers.iter().map(|widths| (0..=widths.len()).map(|edge| 2 * edge).collect()).collect();
    let mesh = || Mesh { grid: grid.clone(), outline: None, kinks: Some(Vec::clone(&kinks)), is_unresolved: true };
    let mut greatest: Indicators = layers.iter().map(|widths| vec![0.0; widths.len()]).collect();
    for snapshot in problem.snapshots() {
        // A fault of the median is left for a real sample to report.
        let mut median = MedianSolution::new(&snapshot, problem.scheme, mesh()).ok()?;
        for (index, (_, output)) in problem.outputs.iter().enumerate() {
            let reads_all = output.is_field() || output.integrand().is_some();
            let Some(z) = median.adjoint(index).or_else(|| reads_all.then(|| median.adjoint_of_mean())?) else {
                continue;
            };
            let own = weighted_curvatures(&median, &z, problem.domain().metric.is_axisymmetric);
            greatest.iter_mut().flatten().zip(own.iter().flatten()).for_each(|(most, part)| *most = most.max(*part));
        }
        *work += median.work();
    }
    if problem.scheme.is_network() {
        spare_wells(problem, layers, &mut greatest);
    }
    Some(greatest)
}

/// Clears the parts of the thin layers at wells with a radius.
///
/// Peaceman's formula makes up for the curvature there, and holds only while the cells are much wider than the well.
fn spare_wells(problem: &Problem, layers: &[Vec<f64>], parts: &mut Indicators) {
    for well in problem.equation.wells.iter().map(|well| &well.bore).filter(|well| well.is_singular()) {
        let Some(reach) = well.radius.map(|radius| WELL_RADII * radius) else { continue };
        for axis in well.across().into_iter().filter(|&axis| reach < WIDEST_WELL * problem.domain().size[axis]) {
            let mut start = -well.ends[0][axis];
            for (&width, part) in layers[axis].iter().zip(&mut parts[axis]) {
                if width <= reach && start < reach && start + width > -reach {
                    *part = 0.0;
                }
                start += width;
            }
        }
    }
}

/// The layers' parts in the error of the output that has this adjoint.
fn weighted_curvatures(median: &MedianSolution, z: &[f64], is_axisymmetric: bool) -> Indicators {
    let (grid, coefficient) = (&median.system.mesh.grid, median.coefficient());
    let [of_u, of_z] = [median.u(), z].map(|values| median.fluxes(values));
    let (mut parts, mut energy): (Indicators, _) =
        (grid.axes().iter().map(|it| vec![0.0; it.cells() / 2]).collect(), 0.0);
    let radii = grid.axes()[0].points(0.5);
    for cell in 0..grid.cell_count() {
        let index = unflatten(cell, grid.cells());
        let volume: f64 = grid.axes().iter().zip(index).map(|(axis, place)| axis.widths()[place]).product();
        for axis in (0..grid.dim()).filter(|&axis| index[axis].is_multiple_of(2)) {
            let (k, next) =
                (&coefficient[axis.min(coefficient.len() - 1)], cell + grid.cells()[..axis].iter().product::<usize>());
            if k[cell] > 0.0 && k[next] > 0.0 {
                let [u, z] = [&of_u, &of_z].map(|flux| [flux[cell][axis], flux[next][axis]]);
                energy += volume * ((u[0] * (z[0] / k[cell])).abs() + (u[1] * (z[1] / k[next])).abs());
                // Around an axis the same flow passes through ever wider rings, and u is curved for that.
                let wider = if is_axisymmetric && axis == 0 { radii[index[0] + 1] / radii[index[0]] } else { 1.0 };
                let [u, z] = [u, z].map(|[inner, outer]| [inner * wider, outer]);
                parts[axis][index[axis] / 2] +=
                    volume / 6.0 * ((u[1] - u[0]) * ((z[1] - z[0]) / k[cell].max(k[next]))).abs();
            }
        }
    }
    parts.iter_mut().flatten().for_each(|part| *part = if energy > 0.0 { *part / energy } else { 0.0 });
    parts
}
