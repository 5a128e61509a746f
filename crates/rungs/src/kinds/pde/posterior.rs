//! A study with measurements: exploring its posterior, and what that means for a run's error bars.

use rungs_estimator::Estimate;
use rungs_pde::{Doubt, Findings, TunedProblem};
use rungs_records::{Calibration, Reading, Update};
use rungs_report::numbers::{brief, grid, percent};

use crate::job::Job;
use crate::{Error, Result, reader};

/// The bias that the chains may leave must be under this share of an output's error, which leaves it out.
const BIAS_SHARE: f64 = 0.2;
/// A reading is named if it is so many standard deviations off.
const OUTLYING: f64 = 2.0;

/// Explores the posterior, if there is one, within so many seconds.
pub fn explore<'a>(job: &Job, levels: TunedProblem<'a>, seconds: Option<f64>) -> Result<TunedProblem<'a>> {
    if !levels.is_measured() {
        return Ok(levels);
    }
    let raw = &job.definition.raw;
    match job.within(seconds, || levels.explore(&job.settings)) {
        Some(explored) => explored.map_err(|fault| reader::pde_error(raw, &fault)),
        None if job.options.is_cancelled() => Err(Error::out_of_time("interrupted while the posterior was explored")),
        None => {
            let error =
                Error::out_of_time("the time budget ran out while the posterior was explored, before any sample");
            Err(error
                .at(raw.locate(&["estimator", "max_seconds"]))
                .with_help("allow more time, or take a coarser grid"))
        }
    }
}

/// Why the draws cannot be trusted, if they cannot.
pub fn doubt(findings: &Findings) -> Option<String> {
    let r_hat = brief(findings.r_hat.min(99.0), 3);
    findings.doubt.map(|doubt| match doubt {
        Doubt::Modes => format!(
            "the posterior has {} modes, and chains do not cross between them (R-hat {r_hat}), so the values are of one \
             mode alone: add a reading or narrow a prior to tell them apart",
            findings.modes
        ),
        Doubt::Unmixed => format!(
            "chains that start apart do not come to agree on the posterior (R-hat {r_hat}): check that `noise_std` allows \
             for the model's own error, or narrow the priors"
        ),
    })
}

/// What a user must know of a posterior, even where its draws can be trusted.
fn warnings(calibration: &Calibration) -> Vec<String> {
    let Calibration { modes, mixed, fit_probability, .. } = *calibration;
    let modes = (modes > 1 && mixed)
        .then(|| format!("the posterior has {modes} modes. The draws cover them all, so a mean may lie between them"));
    let fit = calibration.worst_first().first().filter(|_| fit_probability < Findings::POOR_FIT).map(|worst| {
        let (chance, misfit) = (brief(fit_probability.max(1e-300), 1), worst.misfit().abs());
        let cause = if misfit < OUTLYING {
            "It comes near each reading, but look at how far they pull the inputs".to_owned()
        } else {
            format!("The worst is {}, which is {} standard deviations off", worst.name, brief(misfit, 2))
        };
        format!("the model cannot fit the measurements within its priors and `noise_std`: so poor a fit has the chance {chance}. {cause}")
    });
    modes.into_iter().chain(fit).collect()
}

/// Keeps what the findings mean for plain samples, which have no error bars.
pub fn note_for_samples(job: &mut Job, findings: &Findings) {
    job.remarks.extend(warnings(&record(findings)));
    job.doubt = doubt(findings);
}

/// Adds the findings to a run, and ends it short if they give its error bars no ground.
pub fn note(job: &mut Job, findings: &Findings, estimate: &mut Estimate) {
    let Findings { cells, steps, leaps, acceptance, r_hat, readings, .. } = findings;
    let (doubt, mut calibration) = (doubt(findings), record(findings));
    job.remarks.extend(doubt.is_none().then(|| {
        format!(
            "These are of the posterior, given {}. Each sample ends a chain of {steps} steps{}; on {} cells, {} of \
             steps are accepted and R-hat is {r_hat:.2}.",
            if readings.len() == 1 { "1 reading".to_owned() } else { format!("{} readings", readings.len()) },
            leaps.map_or_else(String::new, |leaps| format!(" of {leaps} leaps")),
            grid(cells),
            percent(*acceptance, 2),
        )
    }));
    calibration.outputs.retain(|name, _| job.definition.is_own_output(name));
    estimate.warn(warnings(&calibration));
    job.calibration = Some(calibration);
    for position in 0..estimate.outputs.len() {
        let variances = estimate.levels.iter().filter_map(|level| Some(level.outputs.get(position)?.fine_variance));
        let least = findings.bias() * variances.fold(0.0, f64::max).sqrt() / BIAS_SHARE;
        let output = &mut estimate.outputs[position];
        output.floor_error(least);
        if let Some(doubt) = &doubt {
            (output.error, output.bias) = (None, None);
            estimate.fall_short(position, doubt.clone());
        } else if output.tolerance.is_some_and(|tolerance| least > tolerance) {
            let why =
                format!("the posterior's chains cannot give `{}` to better than {}", output.name, brief(least, 2));
            estimate.fall_short(position, why);
        }
    }
    if doubt.is_some() {
        job.spreads.clear();
    }
}

fn record(findings: &Findings) -> Calibration {
    let mut record = Calibration::default();
    (record.cells, record.steps, record.acceptance) = (findings.cells.clone(), findings.steps, findings.acceptance);
    (record.r_hat, record.mixed, record.modes) = (findings.r_hat, findings.doubt.is_none(), findings.modes);
    (record.leaps, record.fit_probability) = (findings.leaps, findings.fit_probability);
    for fitted in &findings.readings {
        let mut own = Reading::default();
        (own.name, own.measured, own.noise_std, own.modelled) =
            (fitted.name.clone(), fitted.value, fitted.noise_std, fitted.modelled);
        record.readings.push(own);
    }
    for update in &findings.updates {
        let mut own = Update::default();
        (own.prior, own.posterior) = (Some(update.prior).filter(|prior| prior[1].is_finite()), update.posterior);
        if update.is_output { &mut record.outputs } else { &mut record.inputs }.insert(update.name.clone(), own);
    }
    record
}
