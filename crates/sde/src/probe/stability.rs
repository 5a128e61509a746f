//! The steps that keep paths stable over the whole horizon, found where pilot paths go.

use nalgebra::DMatrix;
use rungs_formula::{Expr, Registers};

use super::modes::{Mode, STABLE_STEP, whole_steps};
use super::pilot::{MOST_PILOT_STEPS, PilotPaths, at_start};
use crate::groups::pilot_noise;
use crate::paths::{Normals, standard};
use crate::system::{System, pairs};

/// The paths on which each state's own rate is followed, and the share of their steps that may be stiffer than is
/// allowed for.
const PILOTS: usize = 64;
const STIFFEST: f64 = 1e-3;
/// On those paths, a process that can jump does so at least this often. Some six of them then jump, and few twice.
const FEWEST_JUMPS: f64 = 0.1;
/// Jacobians are taken on so many pilot paths, at so many evenly spaced times and at the early nodes 1, 2, 4 and so on.
const SAMPLED_PATHS: usize = 32;
const SAMPLED_TIMES: usize = 8;
/// The most that a block's Jacobians may number, times the cube of its size. A large block has fewer of them.
const EIGENVALUE_WORK: usize = 1 << 18;
/// Paths are stable once their median size is within this factor of that on steps which are so many times shorter.
const SETTLED: f64 = 2.0;
const SHORTER: usize = 8;
/// A path has escaped if it is this many times as large as any on stable steps.
const ESCAPED: f64 = 1e9;
/// The first level has this many times the steps on which no pilot path escapes. An escape takes an increment of some
/// 4 standard deviations there, and so of 8 here.
const ESCAPE_MARGIN: usize = 4;

/// Follows pilot paths. Returns the steps that are short beside each state's own rate where they go, and whether the
/// noises commute there.
pub(super) fn follow_rates(system: &System<'_>) -> (usize, bool) {
    let (exprs, horizon, x) = (system.exprs, system.spec.horizon, &system.x);
    let (t, dt, stiffness, twist) = (exprs.scalar(), exprs.scalar(), exprs.variable(), exprs.variable());
    // The rate at which a state decays or grows, or swings against others. Neither depends on the states' units.
    let slopes = system.jacobian();
    let rate = |i: usize| {
        let swing = (0..x.len()).filter(|&j| j != i).map(|j| (slopes[i][j] * slopes[j][i]).abs().sqrt());
        slopes[i][i].abs().max(exprs.sum(swing))
    };
    let rate = (0..x.len()).map(rate).fold(exprs.number(0.0), Expr::max);
    // Two mixtures of the noises with unrelated weights commute only if all the noises do.
    let mixture = |root: f64| {
        let weights = (0..system.dw.len()).map(|motion| exprs.number((motion as f64 + root).sqrt().fract() + 0.5));
        system.noise(&weights.collect::<Vec<_>>())
    };
    let (u, v) = (mixture(0.3), mixture(1.7));
    let differs = system.along(&u, &v).into_iter().zip(system.along(&v, &u));
    let differs = exprs.sum(differs.map(|(a, b)| (a - b).abs().above(1e-4 * (a.abs() + b.abs()))));

    let next = system.step(x, t, dt, &system.dw.iter().map(|&z| z * dt.sqrt()).collect::<Vec<_>>());
    let (next, jump_normals) = with_jumps(system, next, t, dt);
    let stops = system.stops(&next, t + dt);
    let mut assignments: Vec<_> = x.iter().zip(next).map(|(&x, next)| (x, stops.select(x, next))).collect();
    assignments.extend(pairs(&[stiffness, twist], &exprs.substitute(&[rate, differs], &[(system.t, t)])));
    let [start, step] = [system.draw(&pairs(x, &system.initial)), assignments].map(|changes| exprs.compile(&changes));
    let (mut registers, mut normals) =
        (Registers::<f64>::new(exprs.rows(), PILOTS, [&start, &step]), Normals::default());

    let (mut steps, mut commutes) = (32, true);
    loop {
        normals.deal(standard, pilot_noise(1), PILOTS);
        system.randoms.iter().for_each(|z| normals.load(registers.row_mut(z.row(), PILOTS)));
        registers.run(&start, PILOTS, &[]);
        let mut rates = vec![0.0];
        for node in 0..steps {
            system.dw.iter().chain(&jump_normals).for_each(|z| normals.load(registers.row_mut(z.row(), PILOTS)));
            registers.run(&step, PILOTS, &[horizon * node as f64 / steps as f64, horizon / steps as f64]);
            rates.extend(registers.row(stiffness.row(), PILOTS).iter().filter(|rate| !rate.is_nan()));
            commutes &= !registers.row(twist.row(), PILOTS).iter().any(|&twist| twist > 0.0);
        }
        let rank = ((1.0 - STIFFEST) * rates.len() as f64) as usize;
        let needed = *rates.select_nth_unstable_by(rank, f64::total_cmp).1 * horizon / STABLE_STEP;
        if needed <= steps as f64 || steps == MOST_PILOT_STEPS {
            return (needed.max(1.0).ceil() as usize, commutes);
        }
        steps *= 4;
    }
}

/// The states `x` at the end of a step, after at most one jump of each process; and the normals that this takes. Rare
/// jumps come more often than they should, since every sample of a run goes where they lead.
fn with_jumps<'a>(
    system: &System<'a>,
    mut x: Vec<Expr<'a>>,
    t: Expr<'a>,
    dt: Expr<'a>,
) -> (Vec<Expr<'a>>, Vec<Expr<'a>>) {
    let mut normals = Vec::new();
    for (process, jump) in system.jumps.iter().zip(&system.spec.jumps) {
        let [first, second] = [(); 2].map(|()| system.exprs.variable());
        let rate = process.rate.above(0.0).weighs(process.rate.max(FEWEST_JUMPS / system.spec.horizon));
        let happens = (rate * dt).above(0.5 * (first * first + second * second));
        let changes: Vec<_> = process.changes.iter().map(|&change| happens.weighs(change)).collect();
        let changes = system.exprs.substitute(&changes, &system.at(&x, t + dt));
        x = x.into_iter().zip(changes).map(|(x, change)| x + change).collect();
        normals.extend([first, second]);
        normals.extend(jump.mark_positions(&system.spec.randoms).into_iter().map(|mark| system.randoms[mark]));
    }
    (x, normals)
}

/// The steps on which noise in proportion to a state, σ X dW, has σ² Δt within the bound on a rate. Beyond 2.4, Euler's
/// paths grow where the true ones decay.
pub(super) fn noise_steps<'a>(system: &System<'a>) -> usize {
    let rate = |(&x, row): (&Expr<'a>, &Vec<Expr<'a>>)| {
        let mut slopes = system.exprs.derivatives(row, &[(x, system.exprs.number(1.0))]);
        slopes.retain(|slope| slope.as_constant() != Some(0.0) && !slope.depends_on(&[x]));
        system.dot(&slopes, &slopes).finite_or(0.0)
    };
    let rates: Vec<_> = system.x.iter().zip(&system.coefficients.diffusion).map(rate).collect();
    let fastest = at_start(system, &rates, &system.initial).into_iter().fold(0.0, f64::max);
    whole_steps(fastest * system.spec.horizon / STABLE_STEP)
}

/// The fewest steps, a power of two, that suit every mode of the drift where pilot paths go. Those paths start on
/// `first` steps. Unless modes `may_ring`, those of single states are left to [`follow_rates`].
pub(super) fn mode_steps(system: &System<'_>, first: usize, may_ring: bool) -> usize {
    let (exprs, horizon, columns) = (system.exprs, system.spec.horizon, &system.jacobian());
    let blocks: Vec<_> = blocks(columns).into_iter().filter(|block| may_ring || block.len() > 1).collect();
    if blocks.is_empty() {
        return 1;
    }
    let entries = |block: &Vec<usize>| -> Vec<_> {
        block.iter().flat_map(|&j| block.iter().map(move |&i| columns[j][i] * horizon)).collect()
    };
    let slopes: Vec<_> = blocks.iter().flat_map(entries).collect();
    let results: Vec<_> = slopes.iter().map(|slope| slope.as_constant().ok_or_else(|| exprs.variable())).collect();
    let varying = results.iter().zip(&slopes).filter_map(|(result, &slope)| Some((result.err()?, slope)));
    let kernel = exprs.compile(&varying.collect::<Vec<_>>());
    let mut registers = Registers::<f64>::new(exprs.rows(), SAMPLED_PATHS, [&kernel]);
    let steps_for =
        |mode: Mode| if system.spec.implicit { mode.implicit_steps(may_ring) } else { mode.explicit_steps() };
    let most_jacobians = |block: &Vec<usize>| (EIGENVALUE_WORK / block.len().pow(3)).max(1);
    let lanes = blocks.iter().map(most_jacobians).fold(SAMPLED_PATHS, usize::min);
    let is_linear = !system.varies(&slopes);
    // Where paths go matters only to a nonlinear drift.
    let mut steps = if is_linear { SAMPLED_TIMES } else { first.clamp(SAMPLED_TIMES, MOST_PILOT_STEPS) };
    let mut pilot = PilotPaths::new(system.spec);
    loop {
        let mut jacobians = vec![Vec::new(); blocks.len()];
        pilot.follow(horizon, steps, |node| {
            if !(node.index.is_power_of_two() || node.index.is_multiple_of(steps / SAMPLED_TIMES)) {
                return;
            }
            node.snapshot().load(system, &system.coordinates(), &mut registers, SAMPLED_PATHS);
            registers.run(&kernel, SAMPLED_PATHS, &[]);
            for lane in 0..lanes {
                let mut entries =
                    results.iter().map(|slope| slope.unwrap_or_else(|it| registers.row(it.row(), lane + 1)[lane]));
                for (size, found) in blocks.iter().map(Vec::len).zip(&mut jacobians) {
                    let jacobian = DMatrix::from_iterator(size, size, entries.by_ref().take(size * size));
                    if jacobian.iter().all(|entry| entry.is_finite()) && found.last() != Some(&jacobian) {
                        found.push(jacobian);
                    }
                }
            }
        });
        let modes = blocks.iter().zip(jacobians).flat_map(|(block, found)| {
            let stride = found.len().div_ceil(most_jacobians(block)).max(1);
            found.into_iter().rev().step_by(stride).flat_map(Mode::all)
        });
        let needed = modes.map(steps_for).max().unwrap_or(1);
        // Unstable pilots go where no true path does, so what they ask for is checked on more steps.
        if needed <= steps || steps == MOST_PILOT_STEPS || is_linear {
            return needed;
        }
        steps = (4 * steps).min(MOST_PILOT_STEPS);
    }
}

/// The largest sets of states whose drifts all depend on each other, directly or through others. The modes of the
/// Jacobian, whose `columns` are given, are those of these sets.
fn blocks(columns: &[Vec<Expr<'_>>]) -> Vec<Vec<usize>> {
    let drives = |column: &Vec<Expr<'_>>| column.iter().map(|slope| slope.as_constant() != Some(0.0)).collect();
    let (mut reaches, states): (Vec<Vec<bool>>, _) = (columns.iter().map(drives).collect(), 0..columns.len());
    for via in states.clone() {
        let onward = reaches[via].clone();
        for row in reaches.iter_mut().filter(|row| row[via]) {
            row.iter_mut().zip(&onward).for_each(|(reached, onward)| *reached |= onward);
        }
    }
    let set_of = |i: usize| states.clone().filter(|&j| i == j || (reaches[i][j] && reaches[j][i])).collect::<Vec<_>>();
    states.clone().filter_map(|i| Some(set_of(i)).filter(|set| set[0] == i)).collect()
}

/// What no Jacobian shows, such as growth through the noise or a rare escape under a steep drift, is found by trial.
/// Returns the fewest steps from `first` on at which the pilot paths' sizes have settled, and the fewest that no path
/// should escape from.
pub(super) fn settled_steps(system: &System<'_>, first: usize) -> (usize, usize) {
    let is_multiplicative = system.varies(&system.coefficients.diffusion.concat());
    let is_nonlinear = system.varies(&system.jacobian().concat());
    if !(is_multiplicative || is_nonlinear || system.spec.implicit) || first > MOST_PILOT_STEPS {
        return (first, first);
    }
    let mut pilot = PilotPaths::new(system.spec);
    let mut sizes = |steps: usize| pilot.sizes(system.spec.horizon, steps);
    // The modes tell all of a linear equation with additive noise, unless an implicit step meets a small pivot.
    let agree =
        |a: f64, b: f64| !(is_multiplicative || is_nonlinear) || a.min(b) == 0.0 || a.max(b) <= SETTLED * a.min(b);
    let (mut steps, mut fine, mut fine_steps) = (first, Vec::new(), 0);
    loop {
        let wanted = (SHORTER * steps).min(2 * MOST_PILOT_STEPS);
        if fine_steps < wanted {
            (fine, fine_steps) = (sizes(wanted), wanted);
        }
        if sizes(steps)
            .iter()
            .zip(&fine)
            .all(|(a, b)| agree(a.median, b.median) && a.largest.max(b.largest).is_finite())
        {
            break;
        }
        if steps == MOST_PILOT_STEPS {
            // Paths that overflow on all these steps do so in truth, which the run will report.
            let steps = if fine.iter().all(|size| size.largest.is_finite()) { 2 * steps } else { first };
            return (steps, steps);
        }
        steps *= 2;
    }
    // Additive noise has tails too light to carry a path far beyond the pilots.
    let has_tails = is_multiplicative || (is_nonlinear && !(system.randoms.is_empty() && system.jumps.is_empty()));
    let mut fewer = (1..=ESCAPE_MARGIN.ilog2()).map(|halvings| steps >> halvings).filter(|&it| it > 0 && has_tails);
    let escapes = |&steps: &usize| sizes(steps).iter().zip(&fine).any(|(a, b)| a.largest > ESCAPED * b.largest);
    (steps, fewer.find(escapes).map_or(steps, |escaping| 2 * escaping * ESCAPE_MARGIN))
}
