//! The sampler is linear, so unit vectors of noise give its covariance exactly; random noise checks the rest.

mod coupling;
mod exact;
mod fit;
mod formulas;
mod hybrid;
mod oracle;
mod planning;
mod random;
mod transpose;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rungs_field::{Correlation, Covariance, FieldPlan, Workspace};

const MATERN: Correlation = Correlation::Matern { smoothness: 1.5 };
const MODELS: [Correlation; 5] = [
    Correlation::Exponential,
    Correlation::SeparableExponential,
    Correlation::Gaussian,
    MATERN,
    Correlation::Spherical,
];

fn covariance(correlation: Correlation, variance: f64, lengths: &[f64]) -> Covariance {
    Covariance::new(correlation, variance, lengths).unwrap()
}

/// Calls `visit` on the responses to every unit vector of noise, a batch at a time and in order of position.
fn responses(plan: &FieldPlan, lanes: usize, mut visit: impl FnMut(&Workspace)) {
    let mut workspace = plan.workspace();
    for first in (0..plan.cost().normals).step_by(lanes) {
        plan.sample(&mut workspace, |start, out| {
            out.fill(0.0);
            for lane in 0..lanes {
                if let Some(value) = (first + lane).checked_sub(start).and_then(|at| out.get_mut(at * lanes + lane)) {
                    *value = 1.0;
                }
            }
        });
        visit(&workspace);
    }
}

/// A source of normals, which relies on being asked for them in order.
fn normals(seed: u64) -> impl FnMut(usize, &mut [f32]) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    move |_, out| out.fill_with(|| rng.sample(StandardNormal))
}

fn position(cells: [usize; 3], cell: usize) -> [usize; 3] {
    [cell % cells[0], cell / cells[0] % cells[1], cell / (cells[0] * cells[1])]
}

/// The distance between two cells' centres along each axis.
fn lag(size: &[f64], cells: [usize; 3], a: usize, b: usize) -> Vec<f64> {
    let (a, b) = (position(cells, a), position(cells, b));
    size.iter().enumerate().map(|(axis, side)| a[axis].abs_diff(b[axis]) as f64 * side / cells[axis] as f64).collect()
}
