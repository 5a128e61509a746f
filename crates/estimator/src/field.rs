//! Means and variances of a vector, entry by entry.

use serde::{Deserialize, Serialize};

/// The mean and variance of each entry of a vector, over the samples that were added.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct FieldMoments {
    samples: u64,
    #[serde(with = "as_bytes")]
    mean: Vec<f64>,
    /// Sums of squared deviations from the mean.
    #[serde(with = "as_bytes")]
    squares: Vec<f64>,
}

/// Numbers as one string of little-endian bytes. Rank 0 takes in a field with every batch, too often to parse each
/// number.
pub(crate) mod as_bytes {
    use std::fmt;

    use serde::de::{Error, Visitor};
    use serde::{Deserializer, Serializer};

    pub fn serialize<S: Serializer>(numbers: &[f64], serializer: S) -> Result<S::Ok, S::Error> {
        let words: Vec<_> = numbers.iter().map(|number| number.to_le_bytes()).collect();
        serializer.serialize_bytes(words.as_flattened())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f64>, D::Error> {
        deserializer.deserialize_bytes(BytesVisitor)
    }

    /// Reads a string of bytes as little-endian numbers.
    struct BytesVisitor;

    impl Visitor<'_> for BytesVisitor {
        type Value = Vec<f64>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("eight bytes for each number")
        }

        fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<Vec<f64>, E> {
            let (words, []) = bytes.as_chunks() else { return Err(E::invalid_length(bytes.len(), &self)) };
            Ok(words.iter().copied().map(f64::from_le_bytes).collect())
        }
    }
}

impl FieldMoments {
    /// Adds the first `count` lanes of a vector given as one slice of lanes for each entry.
    ///
    /// For values laid out `[entry][lane]`, pass `values.chunks(lanes)`; chain several to join vectors.
    ///
    /// # Panics
    /// If the number of entries differs from that of earlier samples.
    pub fn add<'a>(&mut self, count: usize, entries: impl IntoIterator<Item = &'a [f64]>) {
        let share = 1.0 / count as f64;
        let reduced = entries.into_iter().map(|lanes| {
            let lanes = &lanes[..count];
            let mean = lanes[0] + lanes.iter().map(|value| value - lanes[0]).sum::<f64>() * share;
            (mean, lanes.iter().map(|value| (value - mean) * (value - mean)).sum())
        });
        self.add_reduced(count as u64, reduced);
    }

    /// Adds `samples` samples that are already reduced to each entry's mean and sum of squared deviations from it.
    ///
    /// # Panics
    /// If the number of entries differs from that of earlier samples.
    #[doc(hidden)]
    pub fn add_reduced(&mut self, samples: u64, entries: impl IntoIterator<Item = (f64, f64)>) {
        if samples == 0 {
            return;
        }
        if self.samples == 0 {
            (self.mean, self.squares) = entries.into_iter().unzip();
        } else {
            let share = samples as f64 / (self.samples + samples) as f64;
            let weight = self.samples as f64 * share;
            let mut seen = 0;
            entries.into_iter().for_each(|(mean, squares)| {
                let gap = mean - self.mean[seen];
                self.mean[seen] += gap * share;
                self.squares[seen] += squares + gap * gap * weight;
                seen += 1;
            });
            assert_eq!(seen, self.mean.len(), "every sample of a term's field has the same length");
        }
        self.samples += samples;
    }

    pub(crate) fn merge(&mut self, other: Self) {
        if self.samples == 0 {
            *self = other;
        } else {
            self.add_reduced(other.samples, other.mean.into_iter().zip(other.squares));
        }
    }

    /// The number of samples that were added.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// The mean of each entry; empty if no sample was added.
    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The unbiased sample variance of each entry; zeros for a single sample.
    pub fn variance(&self) -> Vec<f64> {
        let freedom = self.samples.saturating_sub(1).max(1) as f64;
        self.squares.iter().map(|squares| squares / freedom).collect()
    }
}
