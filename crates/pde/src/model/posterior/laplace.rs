//! The Gaussian that fits the posterior at a mode.

use nalgebra::{DMatrix, DVector};

use super::tails::{Stretch, Tails};
use crate::lanes::{Lanes, WIDTH};

/// A Gaussian over a sample's normals.
#[derive(Clone, Debug)]
pub(super) struct Laplace {
    /// The places of the leading normals, and their values at the mode.
    pub leading: Vec<usize>,
    pub mode: DVector<f64>,
    /// The orthonormal directions that the readings inform, and the standard deviation that they leave along each.
    directions: DMatrix<f64>,
    widths: DVector<f64>,
    pub tails: Tails,
    /// What stretches those along each direction; and along each scalar, in units of its standard deviation.
    stretches: Vec<Stretch>,
    margins: Vec<(f64, Stretch)>,
    /// Minus the logarithm of the posterior's density at the mode, up to a constant.
    pub objective: f64,
    /// The squares of the misfits and of the normals there. For a linear model it has a degree of freedom for each reading.
    pub chi_square: f64,
    pub has_settled: bool,
}

/// The eigenvectors of I + BᵀB whose eigenvalues are not 1, and those.
fn informed_directions(slopes: &DMatrix<f64>) -> (DMatrix<f64>, DVector<f64>) {
    let (is_wide, transposed) = (slopes.nrows() < slopes.ncols(), slopes.transpose());
    let eigen = if is_wide { slopes * &transposed } else { &transposed * slopes }.symmetric_eigen();
    // Below this, an eigenvalue is of no weight, or is lost in the rounding of the greatest.
    let least = (1e-13 * eigen.eigenvalues.amax()).max(1e-8);
    let kept: Vec<usize> = (0..eigen.eigenvalues.len()).filter(|&it| eigen.eigenvalues[it] > least).collect();
    let mut directions = eigen.eigenvectors.select_columns(&kept);
    if is_wide {
        directions = transposed * directions;
        directions.column_iter_mut().for_each(|mut direction| direction /= direction.norm());
    }
    (directions, eigen.eigenvalues.select_rows(&kept).add_scalar(1.0))
}

impl Laplace {
    /// That of a linear model with these slopes by some normals, around a point. Its fit is left to be judged.
    pub fn new((leading, mode): (Vec<usize>, DVector<f64>), slopes: &DMatrix<f64>) -> Self {
        let (directions, precisions) = informed_directions(slopes);
        Self {
            leading,
            mode,
            directions,
            widths: precisions.map(|precision| precision.sqrt().recip()),
            tails: Tails::Gaussian,
            stretches: Vec::new(),
            margins: Vec::new(),
            objective: 0.0,
            chi_square: 0.0,
            has_settled: false,
        }
    }

    pub fn covariance_times(&self, vector: &DVector<f64>) -> DVector<f64> {
        let along = self.directions.tr_mul(vector);
        vector - &self.directions * &along
            + &self.directions * along.zip_map(&self.widths, |along, width| along * width * width)
    }

    /// How much of each normal the informed directions have.
    pub fn informed_shares(&self) -> DVector<f64> {
        self.directions.map(f64::abs).column_sum()
    }

    /// The logarithm of the posterior's mass around the mode, up to a constant.
    pub fn log_mass(&self) -> f64 {
        self.widths.iter().map(|width| width.ln()).sum::<f64>() - self.objective
    }

    /// The same in the middle, with tails that reach as far as the prior's.
    pub fn with_tails(&self, tails: Tails) -> Self {
        let margin = |scalar: usize| {
            let shares = self.directions.row(scalar).transpose();
            let width =
                (shares.component_mul(&self.widths).norm_squared() + (1.0 - shares.norm_squared()).max(0.0)).sqrt();
            (width, Stretch::gentle(width))
        };
        match tails {
            Tails::Gaussian => self.clone(),
            Tails::AlongDirections => Self { tails, stretches: Stretch::of(self.widths.as_slice()), ..self.clone() },
            Tails::AlongScalars(count) => Self { tails, margins: (0..count).map(margin).collect(), ..self.clone() },
        }
    }

    /// The work of [`apply`](Self::apply) for one sample.
    pub fn work(&self) -> f64 {
        0.25 * self.directions.len() as f64
    }

    /// Turns standard normals into a draw. `leading` has a row for each lane.
    ///
    /// It takes the symmetric root of the covariance, so that like grids make like draws of the same normals.
    /// Returns the logarithm of the stretch of each lane.
    pub fn apply(&self, leading: &mut DMatrix<f64>) -> Lanes {
        let (mut along, mut stretched) = (&*leading * &self.directions, [0.0; WIDTH]);
        for (direction, mut column) in along.column_iter_mut().enumerate() {
            for (value, stretched) in column.iter_mut().zip(&mut stretched) {
                let [image, log_slope] = self.stretches.get(direction).map_or([*value, 0.0], |it| it.apply(*value));
                (*value, *stretched) = (self.widths[direction] * image - *value, *stretched + log_slope);
            }
        }
        *leading += (&self.directions * along.transpose()).transpose();
        for (mut column, (width, stretch)) in leading.column_iter_mut().zip(&self.margins) {
            for (value, stretched) in column.iter_mut().zip(&mut stretched) {
                let [image, log_slope] = stretch.apply(*value / width);
                (*value, *stretched) = (width * image, *stretched + log_slope);
            }
        }
        leading.column_iter_mut().zip(&self.mode).for_each(|(mut column, mode)| column.add_scalar_mut(*mode));
        stretched
    }

    /// Turns the `slopes` of something by some `draws` into those by their standard normals, less those of the logarithm
    /// of the stretch. No direction may be stretched.
    pub fn pull_back(&self, draws: &DMatrix<f64>, slopes: &mut DMatrix<f64>) {
        for (scalar, (width, stretch)) in self.margins.iter().enumerate() {
            for (slope, draw) in slopes.column_mut(scalar).iter_mut().zip(&draws.column(scalar)) {
                let [steepness, growth] = stretch.slopes_at_image((draw - self.mode[scalar]) / width);
                *slope = *slope * steepness - growth / width;
            }
        }
        let mut along = &*slopes * &self.directions;
        along.column_iter_mut().zip(&self.widths).for_each(|(mut column, width)| column *= width - 1.0);
        *slopes += (&self.directions * along.transpose()).transpose();
    }

    /// The standard normals that [`apply`](Self::apply) turns into a point.
    pub fn standardise(&self, point: &DVector<f64>) -> DVector<f64> {
        let mut offset = point - &self.mode;
        offset
            .iter_mut()
            .zip(&self.margins)
            .for_each(|(own, (width, stretch))| *own = width * stretch.undo(*own / width));
        let along = self.directions.tr_mul(&offset).map_with_location(|direction, _, along| {
            let image = along / self.widths[direction];
            self.stretches.get(direction).map_or(image, |it| it.undo(image)) - along
        });
        offset + &self.directions * along
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(0), ..ProptestConfig::default() })]

        #[test]
        fn draws_have_the_covariance_of_the_linear_posterior(
            entries in prop::collection::vec(-30.0..30.0, 36),
            (rows, columns) in (1_usize..7, 1_usize..7),
        ) {
            let slopes = DMatrix::from_column_slice(rows, columns, &entries[..rows * columns]);
            let laplace = Laplace::new((Vec::new(), DVector::zeros(columns)), &slopes);
            let (unit, mut root) = (DMatrix::identity(columns, columns), DMatrix::identity(columns, columns));
            laplace.apply(&mut root);
            prop_assert!((&root * (&unit + slopes.transpose() * &slopes) * &root - &unit).amax() < 1e-7);
            prop_assert!((laplace.standardise(&root.row(0).transpose()) - unit.column(0)).amax() < 1e-7);
        }
    }
}
