//! The bytes of a checkpoint file. The frame is the same in every release:
//!
//! | Bytes | |
//! |---|---|
//! | 16 | `Rungs checkpoint` |
//! | 4 | the CRC-32 of all that follows |
//! | 4 | the format's version |
//! | 8 | the length of the contents |
//! | | the contents: [`Contents`] as MessagePack, with named fields |
//!
//! Numbers in the frame are little-endian.

use rungs_estimator::{Checkpoint, Stage};
use serde::{Deserialize, Serialize};

use super::basis::StoredBasis;
use crate::reader::Fingerprint;

const MAGIC: &[u8; 16] = b"Rungs checkpoint";
const FRAME: usize = 32;
/// It rises only if an earlier release would misread the contents. A field that has a default can be added without.
const VERSION: u32 = 2;

/// What a checkpoint file holds. `S` is a [`Checkpoint`], or a reference to one.
#[derive(Serialize, Deserialize)]
pub struct Contents<S = Checkpoint<'static>> {
    /// The version of Rungs that wrote it.
    pub release: String,
    pub fingerprint: Fingerprint,
    /// How often a correction has changed what this study's samples mean.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub revision: u32,
    #[serde(default)]
    pub levels: LevelSettings,
    pub basis: Option<StoredBasis>,
    pub stage: Stage,
    pub state: S,
}

/// What the sums on a PDE's levels mean, beyond what the study says. Format 1 has the defaults.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct LevelSettings {
    /// What tells levels that are tuned to the median problem from any others; empty if they are plain.
    pub tuning: String,
    /// The work of the pilots that tuned them, or found no need to.
    pub tuning_work: f64,
    /// The most cells of a map, if there is a limit.
    pub map_cells: Option<usize>,
}

fn is_zero(revision: &u32) -> bool {
    *revision == 0
}

/// Why some bytes are not a checkpoint that can be used.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum DecodeError {
    #[error("is damaged, or is not a checkpoint of Rungs: it does not begin as one")]
    Foreign,
    #[error("is damaged: it is truncated to {0} bytes")]
    NoFrame(usize),
    #[error("is damaged: it is {change}, with {found} bytes where it should have {stated}")]
    Length { change: &'static str, found: usize, stated: u64 },
    #[error("is damaged: its checksum does not match its contents")]
    Checksum,
    /// Sound, but in a later format, or with contents that this release does not know.
    #[error("needs a later release of Rungs than {release}: {0}", release = crate::VERSION)]
    Later(String),
}

pub fn encode(saved: &Contents<&Checkpoint<'_>>) -> Vec<u8> {
    let mut bytes = vec![0; FRAME];
    rmp_serde::encode::write_named(&mut bytes, saved).expect("a checkpoint is plain data");
    frame(&mut bytes, VERSION);
    bytes
}

fn frame(bytes: &mut [u8], version: u32) {
    let length = (bytes.len() - FRAME) as u64;
    bytes[..16].copy_from_slice(MAGIC);
    bytes[20..24].copy_from_slice(&version.to_le_bytes());
    bytes[24..FRAME].copy_from_slice(&length.to_le_bytes());
    let checksum = crc32fast::hash(&bytes[20..]);
    bytes[16..20].copy_from_slice(&checksum.to_le_bytes());
}

pub fn decode(bytes: &[u8]) -> Result<Contents, DecodeError> {
    if bytes.iter().zip(MAGIC).any(|(byte, magic)| byte != magic) {
        return Err(DecodeError::Foreign);
    }
    let found = bytes.len();
    let (frame, contents) = bytes.split_at_checked(FRAME).ok_or(DecodeError::NoFrame(found))?;
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte));
    let (checksum, version, length) = (number(&frame[16..20]), number(&frame[20..24]), number(&frame[24..]));
    if length != contents.len() as u64 {
        let change = if length > contents.len() as u64 { "truncated" } else { "altered" };
        return Err(DecodeError::Length { change, found, stated: length.saturating_add(FRAME as u64) });
    }
    if checksum != u64::from(crc32fast::hash(&bytes[20..])) {
        return Err(DecodeError::Checksum);
    }
    if version > VERSION.into() {
        return Err(DecodeError::Later(format!("it is in format {version}, and this one reads up to {VERSION}")));
    }
    rmp_serde::from_slice(contents).map_err(|error| DecodeError::Later(error.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes() -> Vec<u8> {
        let (release, fingerprint) = (String::new(), Fingerprint::default());
        encode(&Contents {
            release,
            fingerprint,
            revision: 0,
            levels: LevelSettings::default(),
            basis: None,
            stage: Stage::Running,
            state: &Checkpoint::default(),
        })
    }

    #[test]
    fn any_truncation_or_flipped_bit_is_seen_as_damage() {
        let sound = bytes();
        assert!(decode(&sound).is_ok());
        for place in 0..sound.len() {
            assert!(matches!(decode(&sound[..place]), Err(DecodeError::NoFrame(_) | DecodeError::Length { .. })));
            for bit in 0..8 {
                let mut altered = sound.clone();
                altered[place] ^= 1 << bit;
                assert!(decode(&altered).is_err_and(|fault| !matches!(fault, DecodeError::Later(_))));
            }
        }
    }

    #[test]
    fn a_later_format_is_refused_and_an_added_field_is_not() {
        let mut later = bytes();
        // The contents are a short map, whose first byte counts its entries. This adds `"x": nil`.
        later[FRAME] += 1;
        later.extend(b"\xa1x\xc0");
        frame(&mut later, VERSION);
        assert!(decode(&later).is_ok());
        frame(&mut later, VERSION + 1);
        assert!(matches!(decode(&later), Err(DecodeError::Later(_))));
    }
}
