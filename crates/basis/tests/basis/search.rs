//! The search against enumeration.

use rungs_basis::{Level, Top, cheapest_ladder};

use crate::uniforms;

/// The least work of a sum with variance 1, by a scan over the samples of its top level.
fn work(levels: &[Level], top: Level, least: f64, beyond: f64) -> f64 {
    let effort = beyond + levels.iter().map(|level| (level.variance * level.work).sqrt()).sum::<f64>();
    let total = |samples: f64| samples * top.work + effort * effort / (1.0 - top.variance / samples);
    let (mut low, mut high) = (least.max(top.variance), 1e12);
    for _ in 0..200 {
        let [a, b] = [1.0, 2.0].map(|thirds| low * (high / low).powf(thirds / 3.0));
        if total(a) < total(b) { high = b } else { low = a }
    }
    total(high)
}

#[test]
fn the_search_finds_what_enumeration_does() {
    const SIZES: usize = 8;
    let (mut uniform, mut lengths) = (uniforms(1), Vec::new());
    for _ in 0..40 {
        // Errors that fall with the size, but not steadily.
        let (rate, whole, full) = (0.3 + 2.5 * uniform(), 1e4 * (9.0 * uniform()).exp(), 1e4 * (7.0 * uniform()).exp());
        let mut error = |size: usize| whole * (-rate * (size + 1) as f64 + 2.0 * uniform() - 1.0).exp();
        let table: Vec<Vec<f64>> = (0..SIZES).map(|fine| (0..fine).map(&mut error).collect()).collect();
        let level = |fine: usize, coarse: Option<usize>| {
            Level::new(coarse.map_or(whole, |coarse| table[fine][coarse]), 30.0 + (fine as f64 + 1.0).powi(3))
        };
        let corrections = (0..SIZES).map(|size| Level::new(error(size), full)).collect();
        let top = Top::new(corrections, 32.0, 1e3 * uniform());

        let subsets = (1..1 << SIZES).map(|bits| (0..SIZES).filter(|size| bits >> size & 1 == 1).collect::<Vec<_>>());
        let priced = subsets.map(|rungs| {
            let below = [None].into_iter().chain(rungs.iter().copied().map(Some));
            let levels: Vec<Level> = rungs.iter().zip(below).map(|(&fine, coarse)| level(fine, coarse)).collect();
            (work(&levels, top.corrections[rungs[rungs.len() - 1]], top.least_samples, top.beyond), rungs)
        });
        let (least, rungs) = priced.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        let found = cheapest_ladder(level, &top);
        assert_eq!(found.rungs, rungs);
        assert!((found.work / least - 1.0).abs() < 1e-9, "{} {least}", found.work);
        lengths.push(rungs.len());
    }
    assert!(lengths.iter().min() < lengths.iter().max(), "the cases should differ: {lengths:?}");
}
