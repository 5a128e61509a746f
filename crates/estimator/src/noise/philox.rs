//! Philox4x32-10 (Salmon, Moraes, Dror and Shaw): a generator that costs nothing to start at any address.

use std::convert::Infallible;

use rand::TryRng;
use rand::rand_core::utils::fill_bytes_via_next_word;

/// One sample's stream of random words.
#[derive(Clone, Debug)]
pub struct SampleRng {
    key: [u32; 2],
    sample: u64,
    block: u64,
    spare: Option<u64>,
}

impl SampleRng {
    #[inline]
    pub(super) fn new(key: [u32; 2], sample: u64, block: u64) -> Self {
        Self { key, sample, block, spare: None }
    }
}

impl TryRng for SampleRng {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.try_next_u64().map(|word| word as u32)
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        if let Some(word) = self.spare.take() {
            return Ok(word);
        }
        let counter = [self.block as u32, (self.block >> 32) as u32, self.sample as u32, (self.sample >> 32) as u32];
        let words = philox(self.key, counter).map(u64::from);
        self.block = self.block.wrapping_add(1);
        self.spare = Some(words[2] | words[3] << 32);
        Ok(words[0] | words[1] << 32)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        fill_bytes_via_next_word(bytes, || self.try_next_u64())
    }
}

#[inline]
fn philox(mut key: [u32; 2], mut x: [u32; 4]) -> [u32; 4] {
    for _ in 0..10 {
        let (first, second) = (u64::from(x[0]) * 0xd251_1f53, u64::from(x[2]) * 0xcd9e_8d57);
        x = [(second >> 32) as u32 ^ x[1] ^ key[0], second as u32, (first >> 32) as u32 ^ x[3] ^ key[1], first as u32];
        key = [key[0].wrapping_add(0x9e37_79b9), key[1].wrapping_add(0xbb67_ae85)];
    }
    x
}

#[cfg(test)]
mod tests {
    use super::philox;

    #[test]
    fn matches_the_known_answers_of_random123() {
        assert_eq!(philox([0; 2], [0; 4]), [0x6627_e8d5, 0xe169_c58d, 0xbc57_ac4c, 0x9b00_dbd8]);
        assert_eq!(philox([u32::MAX; 2], [u32::MAX; 4]), [0x408f_276d, 0x41c8_3b0e, 0xa20b_c7c6, 0x6d54_51fd]);
    }
}
