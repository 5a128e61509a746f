//! What to change after each kind of stop.

use indexmap::IndexMap;
use rungs_estimator::{Criterion, Estimate, Measure, OutputEstimate, Settings, Stop, Tolerance};
use rungs_records::{Kind, ROUNDING, Remedy, Trend, remedy};
use rungs_report::numbers::{brief, percent, round_up};
use serde_json::{Value, json};

use super::{bytes, excess, leading_bias};

/// All that the remedies for a run that stopped short are worked out from.
pub struct Remedies<'a> {
    pub estimate: &'a Estimate,
    pub settings: &'a Settings,
    pub kind: Kind,
    /// The output that the advice is about, and the trend of its corrections.
    pub output: &'a OutputEstimate,
    pub trend: Option<Trend>,
    /// Whether the finest level misses something that the study describes.
    pub is_unresolved: bool,
}

impl Remedies<'_> {
    /// The remedy for the stop itself, then the tolerances that were reached, then the ways round a bias.
    pub fn list(&self) -> Vec<Remedy> {
        let mut remedies = vec![self.for_stop()];
        remedies.extend(self.reached_tolerances());
        if self.is_held_by_bias() {
            remedies.extend([self.for_model(), self.one_ladder(), self.fixed_level()]);
        }
        let mut remedies: Vec<_> = remedies.into_iter().flatten().collect();
        if remedies.is_empty() {
            let action = format!("Loosen the tolerance of `{}`, or set it to \"none\"", self.output.name);
            remedies.push(remedy(action, Some(&output_key(self.output, "tolerance")), None));
        }
        remedies
    }

    fn for_stop(&self) -> Option<Remedy> {
        let (name, time) = (&self.output.name, Some("estimator.max_seconds"));
        Some(match &self.estimate.stop {
            // A function has no checkpoints, and no command to check it with.
            Stop::Interrupted if self.kind == Kind::Function => remedy("Let it run to its end", None, None),
            Stop::Time if self.kind == Kind::Function => {
                remedy("Allow more time", time, self.seconds_needed().map(rounded_up))
            }
            Stop::Inconsistent { .. } if self.kind == Kind::Function => {
                remedy("See that a level's outputs have one law, however many normals it is given", None, None)
            }
            Stop::Interrupted => remedy("Go on from the checkpoint with `--resume`", None, None),
            Stop::Time => match self.seconds_needed() {
                Some(seconds) => {
                    remedy("Allow about the time needed, and add `--resume`", time, Some(rounded_up(seconds)))
                }
                None => remedy("Allow more time, and add `--resume`", time, None),
            },
            Stop::OutOfReach { .. } => remedy("Take the best estimate that a time budget buys", time, None),
            Stop::Memory { needed, .. } => {
                remedy("Allow the memory for that level", Some("estimator.max_memory"), Some(bytes(*needed).into()))
            }
            Stop::Inconsistent { .. } if self.kind == Kind::External => {
                remedy("See that each level depends on its inputs and `config` alone", Some("external.levels"), None)
            }
            Stop::Inconsistent { .. } => remedy("Find the level at fault with `rungs check`", None, None),
            Stop::ZeroMean { .. } | Stop::NoEvent { .. } => {
                let key = output_key(self.output, "tolerance");
                remedy(format!("Give `{name}` an absolute tolerance"), Some(&key), reached(self.output).map(rounded_up))
            }
            Stop::Rounding { .. } => remedy("Ask for at most 12 digits", Some(&self.tolerance_key(self.output)), None),
            Stop::HeavyTail { .. } => {
                let action = format!("Ask for a `quantile` or an `exceedance` of `{name}`, and let its mean go");
                remedy(action, Some(&output_key(self.output, "tolerance")), Some("none".into()))
            }
            Stop::Unsettled { .. } => {
                let (action, key) = match self.settings.statistics.iter().find(|it| it.name == *name)?.measure {
                    Measure::Quantile(_) => ("Ask for another probability, or for an exceedance", "quantile"),
                    Measure::Shortfall(..) => ("Ask for another probability", "shortfall"),
                    Measure::Exceedance(..) => ("Move the threshold", "exceedance"),
                    _ => return None,
                };
                remedy(action, Some(&output_key(self.output, key)), None)
            }
            _ => return None,
        })
    }

    /// The time to the tolerance where the error is mostly of sampling, and so falls as 1 / √time.
    fn seconds_needed(&self) -> Option<f64> {
        let spent = self.estimate.seconds.max(self.settings.max_seconds?);
        let seconds = spent * excess(self.output).powi(2);
        (seconds > spent && seconds.is_finite() && leading_bias(self.output).is_none()).then(|| round_up(seconds, 1))
    }

    /// For each key whose tolerance was missed by a known error, the value that covers all its outputs.
    fn reached_tolerances(&self) -> impl Iterator<Item = Option<Remedy>> {
        let Settings { tolerance, output_tolerances, .. } = self.settings;
        let has_own_remedy =
            matches!(self.estimate.stop, Stop::ZeroMean { .. } | Stop::NoEvent { .. } | Stop::HeavyTail { .. });
        let mut keys: IndexMap<String, (f64, bool)> = IndexMap::new();
        for output in self.estimate.outputs.iter().filter(|output| excess(output) > 1.0) {
            let Some(error) = reached(output).filter(|_| !(has_own_remedy && output.name == self.output.name)) else {
                continue;
            };
            let own = output_tolerances.iter().find(|(name, _)| *name == output.name).map(|(_, own)| own);
            let was_relative = matches!(own.unwrap_or(tolerance), Tolerance::Relative(_));
            // A percentage of a value that is lost in its error would mean nothing.
            let is_relative = was_relative && error < output.value.abs();
            let key =
                if is_relative == was_relative { self.tolerance_key(output) } else { output_key(output, "tolerance") };
            let (size, _) = keys.entry(key).or_insert((0.0, is_relative));
            *size = size.max(if is_relative { error / output.value.abs() } else { error });
        }
        keys.into_iter().map(|(key, (size, is_relative))| {
            let value = if is_relative { percent(round_up(size, 2), 2).into() } else { rounded_up(size) };
            Some(remedy("Accept the error that was reached", Some(&key), Some(value)))
        })
    }

    /// The key that sets an output's tolerance.
    fn tolerance_key(&self, output: &OutputEstimate) -> String {
        if self.settings.output_tolerances.iter().any(|(name, _)| *name == output.name) {
            return output_key(output, "tolerance");
        }
        if self.settings.criterion == Criterion::Rmse { "estimator.rmse" } else { "estimator.tolerance" }.to_owned()
    }

    /// Whether more samples on the present levels cannot be enough.
    fn is_held_by_bias(&self) -> bool {
        let OutputEstimate { bias, std_error, .. } = *self.output;
        match self.estimate.stop {
            Stop::NoDecay { .. } | Stop::LadderEnd { .. } | Stop::Memory { .. } => true,
            Stop::Time | Stop::OutOfReach { .. } => {
                std_error.is_some() && (bias.is_none() || leading_bias(self.output).is_some())
            }
            _ => false,
        }
    }

    /// What in the model to look at, where the levels miss a feature or the output seems to have no limit.
    fn for_model(&self) -> Option<Remedy> {
        let do_not_fall = matches!(self.trend, Some(Trend::Flat | Trend::Growing)) && self.output.bias.is_none();
        let diverges = do_not_fall || matches!(self.estimate.stop, Stop::NoDecay { .. });
        let output = format!("outputs.{}", quoted(&self.output.name));
        let (action, key) = match (self.kind, self.is_unresolved, diverges) {
            (Kind::Pde, true, _) => ("Widen or simplify what the grids do not resolve", None),
            (Kind::Sde, true, _) => ("Follow the paths for a shorter time, if the outputs allow", Some("sde.horizon")),
            (Kind::Risk, true, _) => ("Write the loss with less inner noise", None),
            (Kind::Pde, _, true) => {
                ("See that the output is finite, unlike a flux where two fixed values meet", Some(&output[..]))
            }
            (Kind::Sde, _, true) => ("See that the output has a finite mean in continuous time", Some(&output[..])),
            (Kind::Risk, _, true) => ("See that the output is finite without inner noise", Some(&output[..])),
            _ => return None,
        };
        Some(remedy(action, key, None))
    }

    /// Mixed differences fall only for a solution that is smoother than a ladder of grids needs it to be.
    fn one_ladder(&self) -> Option<Remedy> {
        let is_multi_index = self.estimate.levels.iter().any(|level| level.index.len() > 1);
        (is_multi_index && matches!(self.trend, Some(Trend::Growing | Trend::Flat | Trend::Slow)))
            .then(|| remedy("Refine all axes together", Some("estimator.method"), Some("mlmc".into())))
    }

    /// Declares a level that was sampled to be the truth.
    fn fixed_level(&self) -> Option<Remedy> {
        // Of a multi-index run's grids, the one whose coarsest axis is finest.
        let levels = self.estimate.levels.iter();
        let top = levels.max_by_key(|level| (level.index.iter().min(), level.index.iter().sum::<usize>()))?;
        let top = Some(top.term.fine().whole()).filter(|top| self.settings.finest.as_ref() != Some(top))?;
        let (truth, value) = match self.kind {
            Kind::External => {
                return Some(remedy(
                    "Leave out the costliest levels; the last is the truth",
                    Some("external.levels"),
                    None,
                ));
            }
            Kind::Pde => ("one grid", json!(top.counts())),
            // Paths on steps that do not resolve the equation may be unstable, and are no model of anything.
            Kind::Sde if self.is_unresolved => return None,
            Kind::Sde => ("a fixed number of steps", json!(top.counts()[0])),
            Kind::Risk => ("a fixed number of inner samples", json!(top.counts()[0])),
            Kind::Function => {
                let levels: Vec<_> = top.counts().iter().map(|count| count.ilog2()).collect();
                let level = if let [level] = levels[..] { json!(level) } else { json!(levels) };
                return Some(remedy("Take one level as the truth", Some("function.finest"), Some(level)));
            }
        };
        let action = format!("Take {truth} as the truth, and leave {} uncounted", self.kind.bias());
        // A level that is known to miss a feature is not one to recommend.
        Some(remedy(action, Some("estimator.finest"), (!self.is_unresolved).then_some(value)))
    }
}

/// The least absolute tolerance that an output has met.
fn reached(output: &OutputEstimate) -> Option<f64> {
    Some(output.error?.max(ROUNDING * output.value.abs())).filter(|error| error.is_normal())
}

/// A number rounded up to two digits, with none of the noise of that rounding.
fn rounded_up(number: f64) -> Value {
    brief(round_up(number, 2), 2).parse::<f64>().unwrap_or(number).into()
}

fn output_key(output: &OutputEstimate, key: &str) -> String {
    format!("outputs.{}.{key}", quoted(&output.name))
}

/// A name as a part of a dotted key.
fn quoted(name: &str) -> String {
    let is_bare = name.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-".contains(letter));
    if is_bare { name.to_owned() } else { format!("\"{name}\"") }
}
