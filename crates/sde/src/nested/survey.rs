//! Probes a nested model once, before any level is run: how its inner noise compares with the spread of its scenarios.

use std::sync::Arc;

use super::group::{Group, Order, Sums};
use super::source::{GROUP, Run, Source};
use crate::survey::private_noise;
use crate::{Error, ErrorKind, Site};

const GROUPS: usize = 8;
/// The inner samples of each pilot scenario, tried in turn until the scenarios stand out of the noise.
const SIZES: [usize; 3] = [64, 512, 4096];
/// The share of the noise's variance that so few scenarios can tell from none.
const DISCERNIBLE: f64 = 0.25;

#[derive(Clone, Copy, Debug)]
pub(super) struct Survey {
    /// The inner samples whose mean is as noisy as the expected loss is spread out over scenarios.
    pub parity: f64,
    pub scenario_work: f64,
    pub inner_work: f64,
}

impl Survey {
    pub fn new(source: &Arc<dyn Source>) -> Result<Self, Error> {
        let mut group = Group::new(source);
        let mut survey = Self { parity: 0.0, scenario_work: 0.0, inner_work: 0.0 };
        for size in SIZES {
            let mut sums = [[Sums::default(); GROUP]; GROUPS];
            for (index, sums) in sums.iter_mut().enumerate() {
                group.start(private_noise(2).lane(index * GROUP));
                let start = group.work;
                group.draw(
                    (0..GROUP).map(|scenario| Order { run: Run { scenario, count: size }, sums: scenario }),
                    sums,
                );
                survey.scenario_work = start / GROUP as f64;
                survey.inner_work = (group.work - start) / (GROUP * size) as f64;
            }
            let means: Vec<_> = sums.as_flattened().iter().map(Sums::mean).collect();
            if means.iter().any(|mean| !mean.is_finite()) {
                return Err(Error::new(Site::Loss, ErrorKind::LossNotFinite));
            }
            let inner = sums.as_flattened().iter().map(Sums::variance).sum::<f64>() / means.len() as f64;
            let noise = inner / size as f64;
            let spread = Sums::of(&means).variance() - noise;
            survey.parity = if inner > 0.0 { inner / spread.max(DISCERNIBLE * noise) } else { 0.0 };
            if spread >= noise {
                break;
            }
        }
        Ok(survey)
    }
}
