//! Sobol indices, as ratios of multilevel means.
//!
//! With A and B an output on two independent draws, and C that on B's with one input from A's, the variance V is the
//! mean of (A - B)² / 2, the total part that of (C - B)² / 2, and the first-order part that of (C - B) (A - (B + C) / 2).
//! None of them changes with a shift of the output. A run estimates V, and each part less the share of V that the run
//! before found for it. The error of that difference holds the covariance that a ratio needs.

use rungs_estimator::{AnyModel, Criterion, Estimate, Settings, Tolerance};
use rungs_formula::ExprBuilder;
use rungs_records::{Figure, Indices, OutputSensitivity, Sensitivity};

use crate::{Evaluation, Joint, Recipe, RecipeBuilder};

/// Each run's tolerance on the indices and relative one on the variance, in units of the user's. The first only finds
/// the scale, and the last two are for when the third has just missed.
const RUNS: [(f64, f64); 5] = [(f64::INFINITY, 12.0), (4.0, 5.0), (0.88, 2.5), (0.8, 2.0), (0.6, 1.5)];

/// The loosest relative tolerance on a variance that a ratio can be taken by.
const LOOSEST: f64 = 0.25;

/// What is known of one output before a run.
struct Guess {
    name: String,
    place: usize,
    variance: f64,
    /// The first-order and the total index of each input.
    shares: Vec<[f64; 2]>,
}

/// The indices of a model's scalar `outputs` for its `inputs`, each with the number by which its noise is known.
///
/// `run` estimates a joint model under some settings. Returns the indices, why they stopped short if they did, and the
/// names of the outputs that do not vary.
pub fn sobol_indices<E>(
    model: &dyn AnyModel,
    inputs: &[(String, usize)],
    (settings, tolerance): (&Settings, f64),
    run: &mut dyn FnMut(&Joint<'_>, Settings) -> Result<Estimate, E>,
) -> Result<(Sensitivity, Option<String>, Vec<String>), E> {
    let guess = |(place, name)| Guess { name, place, variance: 1.0, shares: vec![[0.0; 2]; inputs.len()] };
    let mut guesses: Vec<_> = model.outputs().into_iter().enumerate().map(guess).collect();
    let mut constant: Vec<_> =
        guesses.extract_if(.., |guess| !model.is_random(guess.place)).map(|it| it.name).collect();
    let (mut best, mut stop) = (Sensitivity::default(), None);
    for (on_indices, on_variance) in RUNS {
        if guesses.is_empty() || worst_error(&best) <= tolerance {
            break;
        }
        let (recipe, mut settings) = (recipe(&guesses, inputs), settings.clone());
        settings.tolerance =
            if on_indices.is_finite() { Tolerance::Absolute(on_indices * tolerance) } else { Tolerance::None };
        let of_variance = |guess| (variance_name(guess), Tolerance::Relative(LOOSEST.min(on_variance * tolerance)));
        (settings.output_tolerances, settings.statistics) = (guesses.iter().map(of_variance).collect(), Vec::new());
        let estimate = run(&Joint::new(vec![model], Some(&recipe)), settings)?;
        let (mut found, mut columns) = (Sensitivity::default(), estimate.outputs.chunks(1 + 2 * inputs.len()));
        let mut is_met = true;
        guesses.retain_mut(|guess| {
            let columns = columns.next().expect("each output has its columns");
            let figures: Vec<_> = columns.iter().map(|column| Figure::new(column.value, column.error)).collect();
            if figures[0].value == 0.0 {
                constant.push(guess.name.clone());
                return false;
            }
            is_met &= columns.iter().all(|column| column.converged || column.tolerance.is_none());
            found.outputs.insert(guess.name.clone(), guess.update(&figures, inputs));
            true
        });
        if best.outputs.is_empty() || worst_error(&found) < worst_error(&best) {
            best.outputs = found.outputs;
        }
        (best.work, best.seconds) = (best.work + estimate.work, best.seconds + estimate.seconds);
        if !is_met || matches!(estimate.stop, rungs_estimator::Stop::Time | rungs_estimator::Stop::Interrupted) {
            stop = Some(estimate.stop.to_string());
            break;
        }
    }
    best.outputs.retain(|name, _| !constant.contains(name));
    (best.converged, best.tolerance) =
        (stop.is_none() && (guesses.is_empty() || worst_error(&best) <= tolerance), tolerance);
    best.confidence = if let Criterion::Confidence(confidence) = settings.criterion { Some(confidence) } else { None };
    let unsettled = || (!best.converged).then(|| "the variance does not settle from run to run".to_owned());
    let stop = stop.or_else(unsettled);
    Ok((best, stop, constant))
}

/// The largest error of any index; infinite if one is unknown, or there is none.
fn worst_error(found: &Sensitivity) -> f64 {
    let figures = found.outputs.values().flat_map(|output| output.inputs.values()).flat_map(|it| [it.first, it.total]);
    figures.map(|figure| figure.error.unwrap_or(f64::INFINITY)).reduce(f64::max).unwrap_or(f64::INFINITY)
}

fn variance_name(guess: &Guess) -> String {
    format!("the variance of {}", guess.name)
}

/// For each output: its variance, and then each input's two parts less their guessed shares, over the guessed variance.
fn recipe(guesses: &[Guess], inputs: &[(String, usize)]) -> Recipe {
    let (exprs, draw) =
        (ExprBuilder::default(), |second, swapped| Evaluation { member: 0, draw: Some((second, swapped)) });
    let mut recipe = RecipeBuilder::new(&exprs, draw(false, None));
    for guess in guesses {
        let [a, b] = [false, true].map(|second| recipe.leaf(draw(second, None), guess.place));
        let variance = (a - b) * (a - b) * (0.5 / guess.variance);
        recipe.output(&variance_name(guess), variance, None);
        for ((input, id), shares) in inputs.iter().zip(&guess.shares) {
            let c = recipe.leaf(draw(true, Some(*id)), guess.place);
            let parts = [("first-order", a - (b + c) * 0.5), ("total", (c - b) * 0.5)];
            for ((kind, factor), &share) in parts.into_iter().zip(shares) {
                let excess = (c - b) * factor * (1.0 / guess.variance) - variance * share;
                recipe.output(&format!("the {kind} index of {input} in {}", guess.name), excess, None);
            }
        }
    }
    recipe.build()
}

impl Guess {
    /// The indices that a run's columns give. They are the next guess.
    fn update(&mut self, columns: &[Figure], inputs: &[(String, usize)]) -> OutputSensitivity {
        let (variance, mut found) = (columns[0], OutputSensitivity::default());
        found.variance = Figure::new(self.variance * variance.value, variance.error.map(|error| self.variance * error));
        let doubt = variance.error.filter(|&error| error < variance.value);
        for (((input, _), shares), excesses) in inputs.iter().zip(&mut self.shares).zip(columns[1..].chunks(2)) {
            let mut indices = Indices::default();
            [indices.first, indices.total] = [0, 1].map(|kind| {
                let change = excesses[kind].value / variance.value;
                let error =
                    excesses[kind].error.zip(doubt).map(|(own, doubt)| (own + change.abs() * doubt) / variance.value);
                shares[kind] = (shares[kind] + change).clamp(0.0, 1.0);
                Figure::new(shares[kind], error)
            });
            found.inputs.insert(input.clone(), indices);
        }
        // It errs low, so that a tolerance in its units errs tight.
        self.variance *= variance.value.abs() - doubt.unwrap_or(0.0) / 2.0;
        found
    }
}
