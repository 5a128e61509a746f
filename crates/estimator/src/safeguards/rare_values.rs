//! The last look before a run says that it has converged: more samples, where its cheapest term may hide a rare value.
//!
//! A variance cannot show what no sample has hit. Three signs say that such a value may be waiting: a random output
//! that has not moved at all, one whose variance rests on a few extreme samples, and a model that has branches.

use super::decay::ROUNDING;
use crate::Term;
use crate::goal::OutputGoal;
use crate::moments::Moments;
use crate::policy::SampleTarget;
use crate::tally::Tally;

/// The most work, about a fiftieth of a second's worth, that is spent on the longest search.
const FLAT_WORK: f64 = 2e7;
/// The most work, about a fifth of a second's worth, that a run is taken to for a heavy tail alone.
const TAIL_WORK: f64 = 2e8;
/// The samples for an output that has not moved or has branches. They miss an event of probability 1e-4 twice in a
/// million runs.
const FLAT_SAMPLES: u64 = 131_072;
/// The samples and the most work of shorter searches, for a costlier model with branches. They miss an event of
/// probability 3e-4, or 2.4e-3, once in 20,000 runs.
const SWITCH_SEARCHES: [(u64, f64); 2] = [(32_768, 5e7), (4096, 4e8)];
/// Up to this kurtosis, Student's factor is guard enough.
const LIGHT_TAIL: f64 = 30.0;
/// Beyond it, the samples for each unit of kurtosis: the variance is then known to a tenth.
const SAMPLES_PER_KURTOSIS: f64 = 100.0;

/// Twice the samples of an estimate's terms, base first, where some of the outputs call for more and those are cheap.
pub(crate) fn more_samples<'a>(
    tally: &Tally,
    terms: impl Iterator<Item = &'a Term>,
    mut outputs: impl Iterator<Item = (usize, &'a OutputGoal)> + Clone,
) -> Option<Vec<SampleTarget>> {
    let terms: Vec<_> = terms.filter_map(|term| Some((term, &tally.sampled(term)?.sums))).collect();
    let base = terms.first()?.1;
    let mut moments = outputs.clone().filter(|it| it.1.random).map(|(output, _)| &base.outputs[output].correction);
    // The corrections of a heavy-tailed output have heavy tails too, but too few samples to show them.
    let heavy = moments.clone().any(|moments| !is_flat(moments) && is_heavy(moments));
    let may_switch = outputs.any(|(_, output)| output.may_switch);
    let [cheap, costly] =
        SWITCH_SEARCHES.map(|(samples, most)| (may_switch && base.samples < samples, &terms[..1], most));
    let flat = (base.samples < FLAT_SAMPLES && (may_switch || moments.any(is_flat)), &terms[..1], FLAT_WORK);
    let searches = [(heavy, &terms[..], TAIL_WORK), cheap, costly, flat];
    searches.into_iter().find_map(|(is_needed, terms, most)| {
        let work: f64 = terms.iter().map(|(_, sums)| sums.work).sum();
        let doubled = terms.iter().map(|&(term, sums)| SampleTarget { term: term.clone(), samples: 2 * sums.samples });
        (is_needed && 2.0 * work <= most).then(|| doubled.collect())
    })
}

fn is_flat(moments: &Moments) -> bool {
    moments.greatest - moments.least <= ROUNDING * moments.mean.abs()
}

fn is_heavy(moments: &Moments) -> bool {
    // n samples cannot show a kurtosis above n. At n / 3, three of them make the variance.
    let samples = moments.count as f64;
    moments.kurtosis().is_some_and(|it| it > LIGHT_TAIL.min(samples / 3.0).max(samples / SAMPLES_PER_KURTOSIS))
}
