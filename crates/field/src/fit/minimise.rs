//! Minimisation within bounds, by Powell's BOBYQA.

use std::convert::Infallible;

use basin::{
    Bobyqa, BoxBounds, ConstraintDescription, ConstraintSet, Constraints, CostFunction, EvaluationKind, Executor,
    PointState,
};

/// The first and the last radius of the trust region. The coordinates are logarithms.
const RADII: [f64; 2] = [0.3, 2e-3];
const MOST_EVALUATIONS: u64 = 600;

struct Bounded<'a> {
    cost: &'a dyn Fn(&[f64]) -> f64,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl CostFunction for Bounded<'_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Infallible;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Infallible> {
        Ok((self.cost)(x))
    }
}

impl Constraints for Bounded<'_> {
    type Set = ConstraintSet<BoxBounds<Vec<f64>>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(&self.lower), Some(&self.upper)))
    }
}

/// A local minimum of `cost` within `bounds`, and its value. It is never worse than `start`.
pub(super) fn minimise(cost: &dyn Fn(&[f64]) -> f64, start: &[f64], bounds: &[[f64; 2]]) -> (Vec<f64>, f64) {
    let [lower, upper] = [0, 1].map(|side| bounds.iter().map(|ends| ends[side]).collect());
    let solver = Bobyqa::new().with_initial_radius(RADII[0]).with_final_radius(RADII[1]);
    let search = Executor::new(Bounded { cost, lower, upper }, solver, PointState::new(start.to_vec()));
    let found = search.max_evaluations(EvaluationKind::Cost, MOST_EVALUATIONS).run().ok();
    let found = found.and_then(|found| Some(found.selected_record()?.param.clone()));
    // BOBYQA moves a start that is near a bound, so it may never have seen this one.
    let tried = found.into_iter().chain([start.to_vec()]).map(|x| (cost(&x), x));
    let (least, x) = tried.min_by(|a, b| a.0.total_cmp(&b.0)).expect("the start is there");
    (x, least)
}
