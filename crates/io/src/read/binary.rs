//! Binary numbers, and the checks on a binary array, whose errors name an index rather than a line.

use super::CellData;
use super::error::Cause;
use super::missing::{MissingPolicy, SentinelDetector};

/// Whether a binary number is a signed integer, an unsigned one or a float.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum NumberKind {
    Signed,
    Unsigned,
    Float,
}

/// The binary format of one number: its kind, size and byte order.
#[derive(Clone, Copy, Debug)]
pub(super) struct NumberFormat {
    pub kind: NumberKind,
    /// In bytes.
    pub size: usize,
    big_endian: bool,
}

impl NumberFormat {
    /// `None` for a size that is not read.
    pub fn new(kind: NumberKind, size: usize, big_endian: bool) -> Option<Self> {
        let sizes: &[usize] = if kind == NumberKind::Float { &[4, 8] } else { &[1, 2, 4, 8] };
        sizes.contains(&size).then_some(Self { kind, size, big_endian })
    }

    /// The bits of one number.
    pub fn bits(self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
    }

    /// The number at this position among `bytes`.
    pub fn get(self, bytes: &[u8], position: usize) -> f64 {
        let (bits, unused) = (self.bits(&bytes[position * self.size..][..self.size]), 64 - 8 * self.size);
        match self.kind {
            NumberKind::Signed => ((bits << unused).cast_signed() >> unused) as f64,
            NumberKind::Unsigned => bits as f64,
            NumberKind::Float if self.size == 4 => f32::from_bits(bits as u32).into(),
            NumberKind::Float => f64::from_bits(bits),
        }
    }
}

/// The index along each axis of an entry of a flat array.
pub(super) fn index_of(mut position: usize, counts: &[usize]) -> impl Iterator<Item = usize> {
    counts.iter().map(move |count| {
        let index = position % count;
        position /= count;
        index
    })
}

/// The array, if each value is finite and none marks a missing one, or if gaps are listed.
pub(super) fn checked(values: Vec<f64>, cells: Vec<usize>, gaps: MissingPolicy) -> Result<CellData, Cause> {
    checked_at(values, &cells, gaps, |position| {
        format!("at index {:?}", index_of(position, &cells).collect::<Vec<_>>())
    })
}

/// As [`checked`], with `at` to put a position into words.
pub(super) fn checked_at(
    values: Vec<f64>,
    cells: &[usize],
    gaps: MissingPolicy,
    at: impl Fn(usize) -> String,
) -> Result<CellData, Cause> {
    let mut sentinels = SentinelDetector::default();
    for (position, &value) in values.iter().enumerate() {
        if value.is_infinite() || (value.is_nan() && gaps == MissingPolicy::Refused) {
            return Err(Cause::NotFinite(value.to_string()).within(&at(position)));
        }
        sentinels.see(value, position);
    }
    if let Some((value, position)) = sentinels.certain().filter(|_| gaps == MissingPolicy::Refused) {
        return Err(Cause::MissingMark(value).within(&at(position)));
    }
    Ok(sentinels.finish(values, cells, gaps, at))
}
