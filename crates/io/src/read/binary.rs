//! Numbers as they lie in memory, and the checks on an array that has no lines to blame.

use super::CellData;
use super::error::Cause;
use super::marks::{Gaps, MissingMarks};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Signed,
    Unsigned,
    Float,
}

/// How one number is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scalar {
    pub kind: Kind,
    /// In bytes.
    pub size: usize,
    big_endian: bool,
}

impl Scalar {
    /// `None` for a size that is not read.
    pub fn new(kind: Kind, size: usize, big_endian: bool) -> Option<Self> {
        let sizes: &[usize] = if kind == Kind::Float { &[4, 8] } else { &[1, 2, 4, 8] };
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
            Kind::Signed => ((bits << unused).cast_signed() >> unused) as f64,
            Kind::Unsigned => bits as f64,
            Kind::Float if self.size == 4 => f32::from_bits(bits as u32).into(),
            Kind::Float => f64::from_bits(bits),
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
pub(super) fn checked(values: Vec<f64>, cells: Vec<usize>, gaps: Gaps) -> Result<CellData, Cause> {
    let index = |position| index_of(position, &cells).collect::<Vec<_>>();
    let at = |position, cause| Cause::AtIndex { index: index(position), cause: Box::new(cause) };
    let mut marks = MissingMarks::new();
    for (position, &value) in values.iter().enumerate() {
        if value.is_infinite() || (value.is_nan() && gaps == Gaps::Refused) {
            return Err(at(position, Cause::NotFinite(value.to_string())));
        }
        marks.see(value, position);
    }
    if let Some((value, position)) = marks.certain().filter(|_| gaps == Gaps::Refused) {
        return Err(at(position, Cause::MissingMark(value)));
    }
    let doubt = |(value, position)| {
        format!("{value} at index {:?} is read as data, but may mark a missing value", index(position))
    };
    let warnings = marks.doubtful().filter(|&(value, _)| !marks.is_missing(value)).map(doubt).collect();
    let missing = if gaps == Gaps::Listed { marks.missing(&values) } else { Vec::new() };
    Ok(CellData { values, missing, cells, axes: Vec::new(), warnings })
}
