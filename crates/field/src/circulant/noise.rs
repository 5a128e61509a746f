//! Reading a sample's normals in order, and giving the first of them to the heaviest modes.

use std::cmp::Reverse;

use crate::panel::Row;
use crate::term::indices;

/// How many modes are sorted by weight.
pub(super) const LEADING: usize = 256;
/// Sources are fastest in whole pieces of this many values.
const PIECE: usize = 1024;

/// The normals of a batch, drawn a little ahead of their use.
pub(super) struct Stream<'a> {
    fill: &'a mut dyn FnMut(usize, &mut [f32]),
    buffer: &'a mut [f32],
    lanes: usize,
    /// The part of the buffer that is drawn and not yet taken.
    ready: std::ops::Range<usize>,
    drawn: usize,
    total: usize,
}

impl<'a> Stream<'a> {
    /// The buffer that a stream needs, to be taken `positions` at a time.
    pub fn rows(positions: usize, lanes: usize) -> usize {
        (positions * lanes + PIECE).div_ceil(Row::WIDTH) + 2
    }

    pub fn new(
        fill: &'a mut dyn FnMut(usize, &mut [f32]),
        buffer: &'a mut [Row],
        normals: usize,
        lanes: usize,
    ) -> Self {
        Self { fill, buffer: bytemuck::cast_slice_mut(buffer), lanes, ready: 0..0, drawn: 0, total: normals * lanes }
    }

    /// The next positions' normals, followed by a row's width of values that mean nothing.
    pub fn take(&mut self, positions: usize) -> &mut [f32] {
        let (wanted, left) = (positions * self.lanes, self.ready.len());
        if left < wanted {
            let aligned = left.next_multiple_of(Row::WIDTH);
            self.buffer.copy_within(self.ready.clone(), aligned - left);
            let more = (wanted - left).next_multiple_of(PIECE).min(self.total - self.drawn);
            (self.fill)(self.drawn / self.lanes, &mut self.buffer[aligned..aligned + more]);
            self.drawn += more;
            self.ready = aligned - left..aligned + more;
        }
        let start = self.ready.start;
        self.ready.start += wanted;
        &mut self.buffer[start..start + wanted + Row::WIDTH]
    }
}

/// A mode that takes its normal from the head of the stream.
#[derive(Clone, Copy)]
pub(super) struct Leader {
    pub layer: usize,
    pub mode: [usize; 3],
    pub position: usize,
}

/// The heaviest modes of all layers, in the order in which sampling meets them.
///
/// `weight(layer, wavenumbers)` is the variance that each mode with those wavenumbers adds to the field.
pub(super) fn leaders(modes: &[[usize; 3]], weight: impl Fn(usize, [usize; 3]) -> f64) -> Vec<Leader> {
    let mut candidates = Vec::new();
    for (layer, &[nx, ny, nz]) in modes.iter().enumerate() {
        // Spectra fall along each axis, so a mode is outweighed by all those in the block between it and the origin.
        let reach = 2 * LEADING;
        for [_, y, z] in indices([1, ny.min(reach), nz.min(reach)]) {
            for x in 0..nx.min(reach / ((y + 1) * (z + 1))) {
                candidates.push((weight(layer, [x, y, z].map(wavenumber)), layer, [x, y, z]));
            }
        }
    }
    // Of equal weights, the one that was listed first leads.
    let rank = |&(weight, layer, [x, y, z]): &(f64, usize, [usize; 3])| (Reverse(weight.to_bits()), layer, z, y, x);
    if candidates.len() > LEADING {
        candidates.select_nth_unstable_by_key(LEADING, rank);
        candidates.truncate(LEADING);
    }
    candidates.sort_unstable_by_key(rank);
    let ranked = candidates.into_iter().enumerate();
    let mut leaders: Vec<_> = ranked.map(|(position, (_, layer, mode))| Leader { layer, mode, position }).collect();
    leaders.sort_by_key(|leader| (leader.layer, leader.mode[2]));
    leaders.shrink_to_fit();
    leaders
}

/// The wavenumber of the `mode`-th mode along an axis.
pub(super) fn wavenumber(mode: usize) -> usize {
    mode.div_ceil(2)
}
