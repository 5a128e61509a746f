//! What a run is asked for: each output's tolerance, and how bias and statistical error add up to an error.

use statrs::distribution::{ContinuousCDF, Normal};

use crate::any_model::AnyModel;
use crate::{Criterion, Error, Settings, Tolerance};

/// The most of a tolerance that the bias may take: the work grows without bound as it takes all.
const BIAS_SHARE: f64 = 0.9;

/// An output's name and tolerance, and what the model says of its randomness.
#[derive(Clone, Debug)]
pub(crate) struct OutputGoal {
    pub name: String,
    pub tolerance: Tolerance,
    /// Whether that only stands for what a time budget may buy, so that any less error is welcome.
    pub is_loosened: bool,
    pub random: bool,
    /// Whether it is random, and its model has branches.
    pub may_switch: bool,
    /// For a continuous function of another output, that one. It has the same rates, and shows them with less noise.
    pub source: Option<usize>,
}

impl OutputGoal {
    pub fn all(model: &dyn AnyModel, settings: &Settings) -> Result<Vec<Self>, Error> {
        let names = model.outputs();
        let mut tolerances = settings.tolerances(&names)?;
        let mut random: Vec<_> = (0..names.len()).map(|output| model.is_random(output)).collect();
        for linear in &settings.linearisations {
            linear.convert(&mut tolerances, random.len());
            random.push(linear.random);
        }
        let sources =
            names.iter().map(|_| None).chain(settings.linearisations.iter().map(|linear| linear.transform.source()));
        let switches = model.may_switch();
        let output = |(((name, tolerance), random), source)| {
            let may_switch = random && switches;
            Self { name, tolerance, is_loosened: false, random, may_switch, source }
        };
        Ok(settings.names(names.clone()).into_iter().zip(tolerances).zip(random).zip(sources).map(output).collect())
    }
}

/// An output that has a tolerance, and the absolute error that it should get down to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    pub output: usize,
    pub tolerance: f64,
}

/// The error criterion (a confidence interval or a root mean square), and any fixed split of bias and variance.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ErrorGoal {
    /// The normal quantile of the confidence; none for a root-mean-square error.
    quantile: Option<f64>,
    pub split: Option<f64>,
}

/// The standard error of a sum of sample means.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StandardError {
    pub std_error: f64,
    /// Its degrees of freedom, by Welch and Satterthwaite.
    pub freedom: f64,
}

impl StandardError {
    /// From the variance of each mean, and that variance's degrees of freedom.
    pub fn of(terms: impl Iterator<Item = (f64, f64)> + Clone) -> Self {
        let variance = terms.clone().fold(0.0, |sum, (variance, _)| sum + variance);
        let inverse: f64 = terms.map(|(part, freedom)| (part / variance).powi(2) / freedom.max(1.0)).sum();
        Self { std_error: variance.sqrt(), freedom: if variance > 0.0 { 1.0 / inverse } else { f64::INFINITY } }
    }
}

impl ErrorGoal {
    pub fn new(settings: &Settings) -> Self {
        let quantile = match settings.criterion {
            Criterion::Confidence(confidence) => Some(-Normal::standard().inverse_cdf((1.0 - confidence) / 2.0)),
            Criterion::Rmse => None,
        };
        Self { quantile, split: settings.split }
    }

    /// What a standard error is multiplied by.
    pub fn factor(&self, freedom: f64) -> f64 {
        self.quantile.map_or(1.0, |z| student(z, freedom))
    }

    pub fn statistical_error(&self, sampling: StandardError) -> f64 {
        self.factor(sampling.freedom) * sampling.std_error
    }

    /// Brings a statistical error within `room`. `sample` raises the counts to a standard error, if one is given, and
    /// returns the one reached. Returns the variance that there is room for.
    pub fn meet(&self, room: f64, mut sample: impl FnMut(Option<f64>) -> StandardError) -> f64 {
        let mut sampling = sample(None);
        // More samples also shrink Student's factor, so the counts rise in steps rather than by its present value.
        for _ in 0..12 {
            if self.statistical_error(sampling) <= room {
                break;
            }
            let (surely, at_most) = (room / self.factor(f64::INFINITY), room / self.factor(sampling.freedom));
            sampling = sample(Some((0.999 * at_most).max(0.85 * sampling.std_error).min(surely)));
        }
        (room / self.factor(sampling.freedom)).powi(2)
    }

    pub fn error(&self, bias: f64, sampling: StandardError) -> f64 {
        if self.quantile.is_some() { bias + self.statistical_error(sampling) } else { bias.hypot(sampling.std_error) }
    }

    /// The part of a tolerance that a share of it (or of its square) stands for.
    fn part(&self, share: f64) -> f64 {
        if self.quantile.is_some() { share } else { share.sqrt() }
    }

    /// The largest bias that a plan may have, per unit of tolerance.
    pub fn bias_share(&self) -> f64 {
        self.split.map_or(BIAS_SHARE, |split| self.part(1.0 - split))
    }

    /// The part of an error that goes to the bias. `size` is the bias that the means show, `own` the estimate's
    /// standard error, and `total` that of the estimate with the bias taken out, whose means are noisy too.
    pub fn bias_allowance(&self, size: f64, own: StandardError, total: StandardError) -> f64 {
        match self.quantile {
            Some(_) => size + (self.statistical_error(total) - self.statistical_error(own)).max(0.0),
            None => size.hypot((total.std_error.powi(2) - own.std_error.powi(2)).max(0.0).sqrt()),
        }
    }

    /// The statistical error that a bias leaves room for, if it leaves enough.
    pub fn room(&self, tolerance: f64, bias: f64) -> Option<f64> {
        let taken = bias / tolerance;
        (taken <= self.bias_share()).then(|| tolerance * self.part(self.share_left(taken)))
    }

    /// The split θ, where the bias is `taken` times the tolerance.
    pub fn share_left(&self, taken: f64) -> f64 {
        self.split.unwrap_or(if self.quantile.is_some() { 1.0 - taken } else { 1.0 - taken * taken })
    }

    /// Whether both errors are within the shares that the user fixed, if any.
    pub fn keeps_split(&self, tolerance: f64, bias: f64, sampling: StandardError) -> bool {
        self.split.is_none() || self.room(tolerance, bias).is_some_and(|room| self.statistical_error(sampling) <= room)
    }
}

/// Student's quantile at the probability of the normal one `z`, from its expansion in 1 / freedom.
pub(crate) fn student(z: f64, freedom: f64) -> f64 {
    let s = z * z;
    let terms = [
        (s + 1.0) / 4.0,
        ((5.0 * s + 16.0) * s + 3.0) / 96.0,
        (((3.0 * s + 19.0) * s + 17.0) * s - 15.0) / 384.0,
        ((((79.0 * s + 776.0) * s + 1482.0) * s - 1920.0) * s - 945.0) / 92160.0,
    ];
    z * (1.0 + terms.iter().rev().fold(0.0, |sum, term| (sum + term) / freedom))
}

#[cfg(test)]
mod tests {
    use statrs::distribution::StudentsT;

    use super::*;

    #[test]
    fn the_factor_is_students_quantile() {
        let goal = ErrorGoal::new(&Settings::new(Tolerance::None));
        for freedom in [2.0, 3.0, 10.0, 300.0] {
            let exact = StudentsT::new(0.0, 1.0, freedom).unwrap().inverse_cdf(0.975);
            assert!((goal.factor(freedom) / exact - 1.0).abs() < 0.01, "{freedom}");
        }
        let far = StudentsT::new(0.0, 1.0, 29.0).unwrap().sf(student(5.0, 29.0));
        assert!((far / Normal::standard().sf(5.0) - 1.0).abs() < 0.01);
    }
}
