//! Runs to tolerances that no machine could reach, on sums drawn from their own law instead of sample by sample.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::{Adaptive, Allowance, Policy, Step};
use crate::ladder::Ladder;
use crate::moments::Moments;
use crate::tally::{Entry, OutputSums, Sums, Tally};
use crate::{FnModel, HierarchyKind, Method, Model, Noise, Settings, Term, Tolerance};

/// The moments of `count` normal samples, with a mean that is off by `z` standard errors and the exact spread.
fn moments(count: u64, mean: f64, deviation: f64, z: f64) -> Moments {
    let (mut doubled, mut all) = (Moments::of(&[mean - deviation, mean + deviation]), Moments::default());
    for bit in 1..=count.ilog2() {
        if count >> bit & 1 == 1 {
            all.merge(&doubled);
        }
        doubled.merge(&doubled.clone());
    }
    (all.count, all.mean) = (count, mean + z * deviation / (count as f64).sqrt());
    all
}

/// The work of continuation on an optimal hierarchy, for the output 0.01 Z + h² (1 + 3 Z').
fn work(cost: fn(usize) -> f64, tolerance: f64, seed: u64) -> f64 {
    let model = FnModel::new(["q"], |_, _| [f64::NAN]).with_order(2.0).with_work(cost);
    let (method, hierarchy) = (Method::Cmlmc, Some(HierarchyKind::Optimal));
    let settings = Settings { method, hierarchy, ..Settings::new(Tolerance::Absolute(tolerance)) };
    let mut policy = Adaptive::new(Ladder::new(&model, &settings).unwrap(), &model, &settings).unwrap();
    let mut tally = Tally::default();
    let draw = |term: &Term, held: u64, samples: u64| {
        let z = Noise::new(seed, term, held).rng().sample(StandardNormal);
        let law = |resolution| {
            let square = model.mesh_size(resolution).powi(2);
            (square, moments(samples, square, (3.0 * square).hypot(0.01), z))
        };
        let (square, fine) = law(term.fine());
        let sums = term.coarse().map(law).map_or(
            OutputSums { correction: fine, fine, ..OutputSums::default() },
            |(above, coarse)| OutputSums {
                correction: moments(samples, square - above, 3.0 * (above - square), z),
                fine,
                coarse,
            },
        );
        Sums { samples, work: samples as f64 * model.forecast(term).work, outputs: vec![sums], ..Sums::default() }
    };
    loop {
        let request = match policy.next_step(&tally, Some(Allowance { work: f64::MAX, serial_work: f64::MAX })) {
            Step::Sample(request) => request,
            Step::Stop(stop) => {
                let estimate = policy.conclude(&tally, stop, 0.0);
                assert!(estimate.converged() && estimate.outputs[0].value.abs() < 2.0 * tolerance);
                return estimate.work;
            }
        };
        for wanted in request.terms {
            if tally.get(&wanted.term).is_none() {
                let (term, cost) = (wanted.term.clone(), model.forecast(&wanted.term));
                tally.entries.push(Entry { term, cost, setup_seconds: 0.0, sums: Sums::default() });
            }
            let sums = &mut tally.entries.iter_mut().find(|entry| entry.term == wanted.term).unwrap().sums;
            sums.merge(draw(&wanted.term, sums.samples, (wanted.samples - sums.samples).max(2)));
        }
    }
}

#[test]
fn the_work_tends_to_the_powers_of_theory_for_solver_exponents_1_and_1_5() {
    let iterative: fn(usize) -> f64 = |n| (n as f64 / 4.0).powi(3);
    for (cost, theory) in [(iterative, 2.0), (|n| (n as f64 / 8.0).powf(4.5), 2.25)] {
        let logs = [1e-4, 1e-5, 1e-6, 1e-7, 1e-8]
            .map(|tolerance| (0..4).map(|seed| work(cost, tolerance, seed).log10()).sum::<f64>() / 4.0);
        let slopes: Vec<_> = logs.windows(2).map(|pair| pair[1] - pair[0]).collect();
        println!("the exponent, decade by decade, is {slopes:.2?}, and in theory tends to {theory}");
        assert!(((logs[4] - logs[2]) / 2.0 - theory).abs() < 0.1);
    }
}
