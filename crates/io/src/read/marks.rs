//! Tells the numbers that programs write for "no value" from true values.

/// What becomes of missing values.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Gaps {
    Refused,
    Listed,
}

/// The families of numbers that programs write for "no value".
#[derive(Clone, Copy)]
enum Mark {
    /// -99, -999, -999.25, -9999.99 and so on, and the lowest 16- and 32-bit integers.
    Negative,
    /// 999, 9999 and so on.
    Positive,
    /// A magnitude of 1e20, 1e21, or 1e30 and more.
    Huge,
}

impl Mark {
    fn of(value: f64) -> Option<Self> {
        let size = value.abs();
        if size < 99.0 {
            return None;
        }
        // A mark may have been stored in single precision.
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
            (is_nines || value == f64::from(i16::MIN) || value == f64::from(i32::MIN)).then_some(Self::Negative)
        } else {
            (is_nines && value >= 999.0).then_some(Self::Positive)
        }
    }
}

/// Any mark could be a true value in some unit (an elevation of -999, a viscosity of 1e21), so it is judged by how far
/// it stands from the other values of its array.
pub(super) struct MissingMarks {
    /// For each [`Mark`], the largest such value and the place where it first stands.
    marks: [Option<(f64, usize)>; 3],
    /// The lowest value and the largest magnitude among those that are no marks.
    lowest: f64,
    largest: Option<f64>,
}

impl MissingMarks {
    pub fn new() -> Self {
        Self { marks: [None; 3], lowest: f64::INFINITY, largest: None }
    }

    pub fn see(&mut self, value: f64, place: usize) {
        if let Some(mark) = Mark::of(value) {
            let known = &mut self.marks[mark as usize];
            if known.is_none_or(|(known, _)| value.abs() > known.abs()) {
                *known = Some((value, place));
            }
        } else if !value.is_nan() {
            self.lowest = self.lowest.min(value);
            self.largest = Some(value.abs().max(self.largest.unwrap_or(0.0)));
        }
    }

    fn dwarfs_the_rest(&self, value: f64, factor: f64) -> Option<bool> {
        self.largest.map(|largest| value.abs() > factor * largest)
    }

    fn huge(&self) -> Option<(f64, usize)> {
        self.marks[Mark::Huge as usize]
            .filter(|&(value, _)| self.dwarfs_the_rest(value, 1e6).unwrap_or(value.abs() >= 1e30))
    }

    /// A value that can only be a mark, and its place.
    pub fn certain(&self) -> Option<(f64, usize)> {
        self.marks[Mark::Negative as usize].filter(|&(value, _)| value < 2.0 * self.lowest).or(self.huge())
    }

    /// The positions of the values that can only be marks, or are NaN.
    pub fn missing(&self, values: &[f64]) -> Vec<usize> {
        (0..values.len()).filter(|&position| self.is_missing(values[position])).collect()
    }

    pub fn is_missing(&self, value: f64) -> bool {
        match Mark::of(value) {
            Some(Mark::Negative) => value < 2.0 * self.lowest,
            Some(Mark::Huge) => self.huge().is_some(),
            _ => value.is_nan(),
        }
    }

    /// The values that may be marks, and their places.
    pub fn doubtful(&self) -> impl Iterator<Item = (f64, usize)> + use<> {
        let [negative, positive, _] = self.marks;
        let positive = positive.filter(|&(value, _)| self.dwarfs_the_rest(value, 2.0) == Some(true));
        [negative, positive, self.huge()].into_iter().flatten()
    }
}
