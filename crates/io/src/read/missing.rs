//! Tells the sentinels that programs write for a missing value, such as -999, from true values.

use super::CellData;

/// Whether missing values are an error, or are listed for the caller.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum MissingPolicy {
    /// The first one is an error.
    #[default]
    Refused,
    /// Their positions are in [`CellData::missing`].
    Listed,
}

/// Whether this is SGeMS's mark for a missing value, in full or to the six digits that it often writes.
pub(super) fn is_sgems_mark(value: f64) -> bool {
    value == -9_966_699.0 || value == -9.9667e6
}

/// A family of sentinel numbers that programs write for a missing value.
#[derive(Clone, Copy)]
enum Sentinel {
    /// -99, -999, -999.25, -9999.99 and so on, SGeMS's mark, and the lowest 16- and 32-bit integers.
    Negative,
    /// 999, 9999 and so on.
    Positive,
    /// A magnitude of 1e20, 1e21, or 1e30 and more.
    Huge,
}

impl Sentinel {
    fn of(value: f64) -> Option<Self> {
        let size = value.abs();
        if size < 99.0 {
            return None;
        }
        // A sentinel may have been stored in single precision.
        let is = |mark: f64| size == mark || size == f64::from(mark as f32);
        if size >= 1e30 || is(1e20) || is(1e21) {
            return Some(Self::Huge);
        }
        // What a run of nines lacks to the next power of ten is itself a power of ten; -999.25 marks gaps in well logs.
        let is_nines =
            [1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9].iter().find(|&&round| round > size).is_some_and(|round| {
                round - size <= 1.0
                    && [1.0, 0.75, 0.1, 0.01, 1e-3, 1e-4, 1e-5]
                        .iter()
                        .any(|lack| ((round - size) / lack - 1.0).abs() < 1e-3 || (size < 1e5 && is(round - lack)))
            });
        if value < 0.0 {
            (is_nines || is_sgems_mark(value) || value == f64::from(i16::MIN) || value == f64::from(i32::MIN))
                .then_some(Self::Negative)
        } else {
            (is_nines && value >= 999.0).then_some(Self::Positive)
        }
    }
}

/// A detector of sentinels for missing values, which is shown each value of one array in turn.
///
/// Any sentinel could be a true value in some unit (an elevation of -999, a viscosity of 1e21), so it is judged by how
/// far it stands from the other values.
#[derive(Default)]
pub(super) struct SentinelDetector {
    /// For each [`Sentinel`], the largest such value and the place where it first stands.
    sentinels: [Option<(f64, usize)>; 3],
    /// The lowest value and the largest magnitude among those that are not sentinels.
    lowest: Option<f64>,
    largest: Option<f64>,
}

impl SentinelDetector {
    pub fn see(&mut self, value: f64, place: usize) {
        if let Some(mark) = Sentinel::of(value) {
            let known = &mut self.sentinels[mark as usize];
            if known.is_none_or(|(known, _)| value.abs() > known.abs()) {
                *known = Some((value, place));
            }
        } else if !value.is_nan() {
            self.lowest = Some(value.min(self.lowest.unwrap_or(value)));
            self.largest = Some(value.abs().max(self.largest.unwrap_or(0.0)));
        }
    }

    fn dwarfs_the_rest(&self, value: f64, factor: f64) -> Option<bool> {
        self.largest.map(|largest| value.abs() > factor * largest)
    }

    fn huge(&self) -> Option<(f64, usize)> {
        self.sentinels[Sentinel::Huge as usize]
            .filter(|&(value, _)| self.dwarfs_the_rest(value, 1e6).unwrap_or(value.abs() >= 1e30))
    }

    /// A value that can only be a sentinel, and its place.
    pub fn certain(&self) -> Option<(f64, usize)> {
        self.sentinels[Sentinel::Negative as usize].filter(|&(value, _)| self.is_missing(value)).or(self.huge())
    }

    /// The array with its missing values listed, and a warning for each doubtful one. `at` puts a place into words.
    pub fn finish(
        self,
        values: Vec<f64>,
        cells: &[usize],
        gaps: MissingPolicy,
        at: impl Fn(usize) -> String,
    ) -> CellData {
        let warn = |(value, place)| format!("{value} {} is read as data, but may mark a missing value", at(place));
        let warnings = self.doubtful().filter(|&(value, _)| !self.is_missing(value)).map(warn).collect();
        let listed = if gaps == MissingPolicy::Listed { values.len() } else { 0 };
        let missing = (0..listed).filter(|&position| self.is_missing(values[position])).collect();
        CellData { values, missing, cells: cells.to_vec(), warnings, ..CellData::default() }
    }

    fn is_missing(&self, value: f64) -> bool {
        match Sentinel::of(value) {
            Some(Sentinel::Negative) => self.lowest.is_none_or(|lowest| value < 2.0 * lowest),
            Some(Sentinel::Huge) => self.huge().is_some(),
            _ => value.is_nan(),
        }
    }

    /// The values that may be sentinels, and their places.
    pub fn doubtful(&self) -> impl Iterator<Item = (f64, usize)> + use<> {
        let [negative, positive, _] = self.sentinels;
        let positive = positive.filter(|&(value, _)| self.dwarfs_the_rest(value, 2.0) == Some(true));
        [negative, positive, self.huge()].into_iter().flatten()
    }
}
