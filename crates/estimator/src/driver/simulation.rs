//! Runs to tolerances that no machine could reach, on sums drawn from their own law instead of sample by sample.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::moments::Moments;
use crate::policy::{Allowance, Step};
use crate::sums::OutputSums;
use crate::tally::{Sums, Tally, TermSums};
use crate::{
    Cost, Estimate, Failure, FnModel, HierarchyKind, IndexSet, Method, Model, ModelError, Noise, OutputEstimate,
    Resolution, Settings, SimdBatch, Span, Term, Tolerance,
};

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

/// A run on a model with one output and the truth 0. `law` gives a term's mean and standard deviation.
fn simulate(model: &impl Model, settings: &Settings, law: impl Fn(&Term) -> (f64, f64)) -> Estimate {
    let mut policy = super::policy(model, settings).unwrap();
    let mut tally = Tally::default();
    let draw = |term: &Term, held: u64, samples: u64| {
        let z = Noise::new(settings.seed, term, held).rng().sample(StandardNormal);
        let of = |term: &Term| moments(samples, law(term).0, law(term).1, z);
        let single = |resolution: &Resolution| of(&Term::single(resolution.clone()));
        let (fine, coarse) = (single(term.fine()), term.coarse().map(single).unwrap_or_default());
        let outputs = vec![OutputSums { correction: of(term), fine, coarse, ..OutputSums::default() }];
        Sums { samples, work: samples as f64 * model.forecast(term).work, outputs, ..Sums::default() }
    };
    loop {
        let request = match policy.next_step(&tally, Some(Allowance::of(f64::MAX))) {
            Step::Sample(request) => request,
            Step::Refuse(error) => panic!("{error}"),
            Step::Restart(_) => unreachable!("there are no statistics"),
            Step::Stop(stop) => {
                let estimate = policy.conclude(&tally, stop, 0.0);
                let OutputEstimate { value, tolerance, .. } = estimate.outputs[0];
                assert!(estimate.converged() && Some(value.abs() / 3.0) < tolerance, "{}: {value}", estimate.stop);
                return estimate;
            }
        };
        for wanted in request.terms {
            if tally.get(&wanted.term).is_none() {
                let (term, cost) = (wanted.term.clone(), model.forecast(&wanted.term));
                tally.entries.push(TermSums { term, cost, setup_seconds: 0.0, sums: Sums::default() });
            }
            let sums = &mut tally.entries.iter_mut().find(|entry| entry.term == wanted.term).unwrap().sums;
            if wanted.samples > sums.samples {
                let more = (wanted.samples - sums.samples).max(if sums.samples > 0 { 2 } else { 1 });
                sums.merge(draw(&wanted.term, sums.samples, more));
            }
        }
    }
}

/// The work of continuation on an optimal hierarchy, for the output 0.01 Z + h² (1 + 3 Z').
fn work(cost: fn(usize) -> f64, tolerance: f64, seed: u64) -> f64 {
    let model = FnModel::new(["q"], |_, _| [f64::NAN]).with_order(2.0).with_work(cost);
    let (method, hierarchy) = (Method::Cmlmc, Some(HierarchyKind::Optimal));
    let settings = Settings { method, hierarchy, seed, ..Settings::new(Tolerance::Absolute(tolerance)) };
    let square = |resolution: &Resolution| model.mesh_size(resolution).powi(2);
    let law = |term: &Term| match (square(term.fine()), term.coarse().map(square)) {
        (fine, None) => (fine, (3.0 * fine).hypot(0.01)),
        (fine, Some(coarse)) => (fine - coarse, 3.0 * (coarse - fine)),
    };
    simulate(&model, &settings, law).work
}

/// A test model that is a product over axes, with known rates of bias, variance and work.
///
/// Each factor has the mean 1 + h² / (1 + h²), and differences of variance h^β at the work h^-γ. It is scaled so that
/// tolerances far below its bias take sample counts that fit in a word.
struct ProductModel {
    axes: usize,
    beta: f64,
    gamma: f64,
}

const SCALE: f64 = 1e-6;

impl ProductModel {
    fn law(&self, term: &Term) -> (f64, f64) {
        let factor = |n: &usize| 1.0 + 1.0 / (1.0 + (*n as f64).powi(2));
        let mean = |(place, corner): (usize, &Resolution)| {
            Term::sign(place) * SCALE * (corner.counts().iter().map(factor).product::<f64>() - 1.0)
        };
        let steps = term.coarse().into_iter().flat_map(|coarse| coarse.counts().iter().zip(term.fine().counts()));
        let spread = steps.filter(|(coarse, fine)| coarse < fine).map(|(&n, _)| (n as f64).powf(-self.beta / 2.0));
        (term.resolutions().iter().enumerate().map(mean).sum(), SCALE * spread.product::<f64>())
    }

    /// The median over a few seeds, since an unbiased run's work has a heavy tail.
    fn work(&self, method: Method, index_set: IndexSet, tolerance: f64) -> f64 {
        let mut works = [0, 1, 2].map(|seed| {
            let settings =
                Settings { method, index_set, seed, ..Settings::new(Tolerance::Absolute(SCALE * tolerance)) };
            simulate(self, &settings, |term| self.law(term)).work
        });
        works.sort_by(f64::total_cmp);
        works[1]
    }

    /// The exponent of the work over five levels.
    fn exponent(&self, method: Method, index_set: IndexSet) -> f64 {
        let [loose, tight] = [1e-3, 1e-3 / 1024.0].map(|tolerance| self.work(method, index_set, tolerance));
        (tight / loose).log2() / 10.0
    }
}

impl Model for ProductModel {
    type Plan = ();
    type Workspace = ();

    fn outputs(&self) -> Vec<String> {
        vec!["q".into()]
    }

    fn has_axes(&self) -> bool {
        true
    }

    fn ladder(&self, _: &Span) -> Result<Vec<Resolution>, ModelError> {
        Ok((1..30).map(|level| Resolution::new(vec![1 << level; self.axes])).collect())
    }

    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        1.0 / resolution.counts()[0] as f64
    }

    fn order(&self) -> f64 {
        2.0
    }

    fn forecast(&self, term: &Term) -> Cost {
        let work = |corner: &Resolution| corner.counts().iter().map(|&n| (n as f64).powf(self.gamma)).product::<f64>();
        Cost::new(term.resolutions().iter().map(work).sum())
    }

    fn prepare(&self, _: &Term) -> Result<((), Cost), ModelError> {
        unreachable!("sums are drawn from their law")
    }

    fn workspace(&self, (): &()) {}

    fn sample(&self, (): &(), (): &mut (), _: &mut SimdBatch<'_>) -> Result<(), Failure> {
        unreachable!("sums are drawn from their law")
    }
}

#[test]
fn the_work_of_each_method_follows_theory_in_the_three_regimes() {
    let mut misses = 0;
    for (beta, gamma) in [(4.0, 2.0), (2.0, 2.0), (1.0, 2.0_f64)] {
        let (line, plane) = (ProductModel { axes: 1, beta, gamma }, ProductModel { axes: 2, beta, gamma });
        let multilevel = 2.0 + (gamma - beta).max(0.0) / 2.0;
        // Each factor of the number of levels in the work adds this much here.
        let log = if beta > gamma { 0.0 } else { (10.0_f64 / 5.0).log2() / 10.0 };
        let mut cases = vec![
            (Method::Mc, IndexSet::Adaptive, &line, 2.0 + gamma / 2.0, 0.0),
            (Method::Mlmc, IndexSet::Adaptive, &line, multilevel, 2.0 * log),
            // Its levels grow as the root of their usual number, which is two more here.
            (Method::Ml2r, IndexSet::Adaptive, &line, 2.0, 2.0 * log + 0.2 * (gamma - beta).max(0.0)),
            (Method::Mimc, IndexSet::Adaptive, &plane, multilevel, 4.0 * log),
            (Method::Mimc, IndexSet::TotalDegree, &plane, multilevel, 4.0 * log),
            (Method::Mimc, IndexSet::FullTensor, &plane, 2.0 * multilevel - 2.0, 4.0 * log),
        ];
        cases.extend((beta > gamma).then_some((Method::Unbiased, IndexSet::Adaptive, &line, 2.0, 0.0)));
        for (method, index_set, model, theory, logs) in cases {
            let exponent = model.exponent(method, index_set);
            println!("β = {beta}, γ = {gamma}, {method:?}, {index_set:?}: {exponent:.2}, and in theory {theory}");
            // One level more than is needed at the loose end takes off up to γ / 10.
            misses += usize::from(exponent < theory - 0.2 || exponent > theory + logs + 0.1);
        }
    }
    assert_eq!(misses, 0);
}

#[test]
fn ml2r_beats_mlmc_where_variance_falls_more_slowly_than_work_grows() {
    let model = ProductModel { axes: 1, beta: 1.0, gamma: 2.0 };
    let [plain, weighted] = [Method::Mlmc, Method::Ml2r].map(|method| model.work(method, IndexSet::Adaptive, 1e-6));
    println!("mlmc takes {:.0} times the work of ml2r", plain / weighted);
    assert!(plain > 10.0 * weighted);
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
