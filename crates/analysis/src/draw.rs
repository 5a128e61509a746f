//! A given number of samples of one term, with the values of each.

use rayon::prelude::*;
use rungs_estimator::{AnyModel, BatchBuffer, Error, FirstSamples, Noise, Settings, Term};

/// About the work that a thread does between two looks at the clock, and the most samples in it.
const PIECE_WORK: f64 = 1e7;
const PIECE_SAMPLES: f64 = 4096.0;

/// What samples are drawn of, and what may end that early.
#[derive(Clone, Copy)]
pub struct Drawing<'a> {
    /// The model.
    pub model: &'a dyn AnyModel,
    /// The seed and the budget of memory.
    pub settings: &'a Settings,
    /// Whether to stop.
    pub is_over: &'a dyn Fn() -> bool,
}

/// Consecutive samples from the first on, and their counted work.
pub struct Drawn {
    /// As many as were asked for, unless the drawing was ended.
    pub samples: FirstSamples,
    /// Set-up included.
    pub work: f64,
}

impl Drawing<'_> {
    /// Draws samples of `term` on the noise of the term `drawn_for`. They do not depend on the number of threads.
    pub fn draw(&self, term: &Term, drawn_for: &Term, count: u64) -> Result<Drawn, Error> {
        let (setup, cost) = self.model.set_up(term).map_err(|source| Error::in_preparing(term, source))?;
        let piece = (PIECE_WORK / cost.work).min(PIECE_SAMPLES).min(count as f64).max(1.0) as usize;
        let (piece, outputs) = (piece.next_multiple_of(cost.lanes), self.model.outputs().len());
        let room = self.settings.max_memory.map_or(f64::INFINITY, |bytes| bytes as f64 - cost.plan_bytes);
        let fitting = (room / (cost.workspace_bytes + 16.0 * cost.field_entries).max(1.0)) as usize;
        let firsts: Vec<u64> = (0..count).step_by(piece).collect();
        let workers = rayon::current_num_threads().min(fitting).min(firsts.len()).max(1);
        let mut workers: Vec<_> =
            (0..workers).map(|_| (setup(), BatchBuffer::new(term, cost, outputs, piece))).collect();
        let (noise, mut drawn) = (
            Noise::new(self.settings.seed, drawn_for, 0),
            Drawn { samples: FirstSamples::default(), work: cost.setup_work },
        );
        for firsts in firsts.chunks(workers.len()).take_while(|_| !(self.is_over)()) {
            let pieces = workers.par_iter_mut().zip(firsts).map(|((evaluate, buffer), &first)| {
                let own = piece.min((count - first) as usize);
                let work = buffer.fill(evaluate, noise.lane(first as usize), own, None);
                work.map(|work| (buffer.samples(own), work)).map_err(|failure| failure.in_term(term, first))
            });
            for piece in pieces.collect::<Vec<_>>() {
                let (samples, work) = piece?;
                drawn.samples.append(samples);
                drawn.work += work;
            }
        }
        Ok(drawn)
    }
}
