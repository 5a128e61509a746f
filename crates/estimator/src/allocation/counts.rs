//! How many samples each term gets, so that their means together have a given variance.

use super::apportion;
use super::cost::TermCost;
use crate::Term;
use crate::level_model::Variance;
use crate::policy::SampleTarget;

/// The steps towards the counts at which the quasi-random gains are those that the counts were chosen for.
const PASSES: usize = 5;

/// Raises the counts of terms (variance, work of a sample, count), at the least work, to a standard error.
///
/// Returns the factor by which a free count is √(variance / work), in units of the standard error.
pub(super) fn fill<'a>(terms: impl Iterator<Item = (Variance, f64, &'a mut f64)>, std_error: f64) -> f64 {
    let mut terms: Vec<_> = terms.filter(|(own, ..)| own.variance > 0.0).collect();
    let relative = |variance: f64| (variance.sqrt() / std_error).powi(2);
    if terms.iter().all(|(variance, ..)| variance.gain.is_none()) {
        return apportion(terms.into_iter().map(|(own, work, n)| (relative(own.variance), work, n)).collect());
    }
    let floors: Vec<f64> = terms.iter().map(|(.., count)| **count).collect();
    let (mut guesses, mut scale) = (floors.clone(), 0.0);
    let growth = |variance: &Variance| variance.gain.map_or(0.0, |gain| gain.growth);
    for _ in 0..PASSES {
        let open =
            terms.iter_mut().zip(guesses.iter().zip(&floors)).map(|((variance, work, count), (&guess, &floor))| {
                **count = floor;
                // A variance that falls faster than 1/n makes a further sample worth more, as if it were cheaper.
                (relative(variance.of_mean(guess) * guess), *work / (1.0 + growth(variance)), &mut **count)
            });
        scale = apportion(open.collect());
        for (guess, (variance, _, count)) in guesses.iter_mut().zip(&terms) {
            *guess *= (**count / *guess).powf(1.0 / (1.0 + growth(variance)));
        }
    }
    scale
}

/// One term's planned sample count in a round, with its cost and variances.
pub(super) struct TermCount<'a> {
    pub term: &'a Term,
    pub cost: TermCost,
    pub count: f64,
    /// What it adds to the variance of each output that has a budget.
    pub variances: Vec<Variance>,
}

impl TermCount<'_> {
    /// The work that another count would add.
    fn step_work(&self, count: f64) -> f64 {
        self.cost.work_for(count) - self.cost.work_for(self.count)
    }

    fn whole_points(&self) -> Option<[f64; 2]> {
        let gain =
            self.variances.iter().filter_map(|variance| variance.gain).max_by(|a, b| a.growth.total_cmp(&b.growth))?;
        Some(gain.whole_points(self.count))
    }
}

/// The samples to draw for some shares. Quasi-random points come in steps, so those counts are rounded down, and then
/// the most rewarding steps are taken until each output's variance is within its budget. No step is taken
/// beyond `most_work`, which may leave nothing to draw.
pub(super) fn wanted(mut shares: Vec<TermCount<'_>>, budgets: &[f64], most_work: f64) -> Vec<SampleTarget> {
    let variance = |shares: &[TermCount<'_>], output: usize| {
        shares.iter().map(|share| share.variances[output].of_mean(share.count)).sum::<f64>()
    };
    let budgets: Vec<_> = (0..budgets.len()).map(|output| budgets[output].max(variance(&shares, output))).collect();
    let neediest = (0..shares.len()).max_by(|&a, &b| {
        let [a, b] = [a, b].map(|index| shares[index].count / shares[index].cost.have);
        a.total_cmp(&b)
    });
    let mut spare = most_work - shares.iter().map(|share| share.cost.work_for(share.count)).sum::<f64>();
    for share in shares.iter_mut().filter(|share| share.count > share.cost.have) {
        let Some([below, above]) = share.whole_points() else { continue };
        let up = share.count > 0.4 * below + 0.6 * above && share.step_work(above) <= spare;
        let count = if up { above } else { below.max(share.cost.have) };
        spare -= share.step_work(count);
        share.count = count;
    }
    loop {
        let excess: Vec<_> = (0..budgets.len()).map(|output| variance(&shares, output) - budgets[output]).collect();
        let reward = |(index, share): (usize, &TermCount<'_>)| {
            let [_, above] = share.whole_points().filter(|&[_, above]| share.step_work(above) <= spare)?;
            let relief = share.variances.iter().zip(excess.iter().zip(&budgets)).map(|(variance, (excess, budget))| {
                (variance.of_mean(share.count) - variance.of_mean(above)).min(excess.max(0.0)) / budget
            });
            let relief = Some(relief.sum::<f64>()).filter(|&relief| relief > 1e-9)?;
            Some((index, above, relief / (above - share.count) / share.cost.work))
        };
        let best = shares.iter().enumerate().filter_map(reward).max_by(|a, b| a.2.total_cmp(&b.2));
        let Some((index, above, _)) = best else { break };
        spare -= shares[index].step_work(above);
        shares[index].count = above;
    }
    let idle = shares.iter().all(|share| share.count <= share.cost.have);
    if let Some(share) = neediest.filter(|_| idle).map(|index| &mut shares[index]) {
        let above = share.whole_points().map(|[_, above]| above).filter(|&above| share.step_work(above) <= spare);
        share.count = above.unwrap_or(share.count);
    }
    let lacking = shares.iter().filter(|share| share.count > share.cost.have);
    lacking.map(|share| share.cost.wanted(share.term, share.count)).collect()
}
