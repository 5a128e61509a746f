//! Standard deviations, exceedances, quantiles and shortfalls.

use rungs_estimator::{
    Cost, Estimator, Failure, Measure, Method, Model, ModelError, Pack, Resolution, Settings, Side, Span, Statistic,
    Term, Tolerance,
};

use crate::synthetic::Synthetic;

fn asking(tolerance: Tolerance, method: Method, measures: &[Measure], model: &impl Model) -> Settings {
    let (mut settings, of) = (Settings::new(tolerance), model.outputs().remove(0));
    settings.method = method;
    settings.statistics = measures.iter().zip(0..).map(|(&it, i)| Statistic::new(format!("s{i}"), &of, it)).collect();
    settings.output_tolerances.push((of, Tolerance::None));
    settings
}

/// A standard normal, seen through the mean of n noisy inner samples. The coarse value comes in two halves.
struct Nested(Synthetic);

impl Model for Nested {
    type Plan = Term;
    type Workspace = ();

    fn outputs(&self) -> Vec<String> {
        vec!["loss".into()]
    }

    fn focuses(&self) -> bool {
        true
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        self.0.ladder(span)
    }

    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        self.0.mesh_size(resolution)
    }

    fn order(&self) -> f64 {
        1.0
    }

    fn forecast(&self, term: &Term) -> Cost {
        Cost::new(100.0 * term.fine().counts()[0] as f64)
    }

    fn prepare(&self, term: &Term) -> Result<(Term, Cost), ModelError> {
        assert!(term.thresholds().contains(&1.0));
        Ok((term.clone(), self.forecast(term)))
    }

    fn workspace(&self, _: &Term) {}

    fn sample(&self, term: &Term, (): &mut (), pack: &mut Pack<'_>) -> Result<(), Failure> {
        let (noise, spread) = (pack.noise().with_scalars(3), (0.5 / term.fine().counts()[0] as f64).sqrt());
        let halves = [1, 2].map(|half| noise.scalar(0) + spread * noise.scalar(half));
        pack.values(0, 0)[0] = (halves[0] + halves[1]) / 2.0;
        if term.coarse().is_some() {
            pack.set_parts(1, 0, 0, &halves);
        }
        Ok(())
    }
}

#[test]
fn a_nested_model_learns_its_thresholds_and_gives_its_coarse_value_in_parts() {
    let measures = [
        Measure::Exceedance(1.0, Side::Upper),
        Measure::Quantile(0.95),
        Measure::Shortfall(0.95, Side::Upper),
        Measure::Std,
    ];
    let model = Nested(Synthetic::smooth());
    let settings = asking(Tolerance::Relative(0.02), Method::Mlmc, &measures, &model);
    let estimate = Estimator::new(&model, settings).run().unwrap();
    assert!(estimate.converged(), "{:?}", estimate.outputs);
    for (output, truth) in estimate.outputs[1..].iter().zip([0.158_655, 1.644_854, 2.062_713, 1.0]) {
        assert!((output.value - truth).abs() < 1.5 * output.error.unwrap(), "{output:?}");
    }
    let term = &estimate.levels[1].term;
    assert_eq!(term.to_string().parse().as_ref(), Ok(term));
    assert!((term.thresholds()[1] - 1.645).abs() < 0.3, "{term}");
}
