//! Gradients, against differences of the programs that they belong to.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rungs_formula::{Gradient, Program, Scratch, Variable};

use super::parse;

const X: [f64; 6] = [0.1, 0.9, 0.3, 0.35, 0.6, 0.2];
const LANES: usize = 4;
const FORMULAS: [&str; 7] = [
    "a * exp(g) + sin(x * b)",
    "if(x < 0.5, if(x < 0.25, a, b), if(x < 0.75, 2, g))",
    "exp(if(x < 0.5, a, b)) * a + if(x < 0.25, if(x < 0.5, a, b), g)^2",
    "if(x < 0.5, 2 * a, b / g)",
    "if(a < 9, g, b) * sqrt(a + x)",
    "if(x < 0.5, 1, log(x - 0.5) * g)",
    "x + 1",
];

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(0), ..ProptestConfig::default() })]

    #[test]
    fn a_gradient_has_the_slopes_that_differences_give(
        texts in prop::sample::subsequence(&FORMULAS[..], 1..3),
        numbers in prop::collection::vec(0.5..2.0, 4 * X.len() * LANES),
    ) {
        let formulas = Vec::from_iter(texts.iter().map(|text| parse(text)));
        let formulas = Vec::from_iter(&formulas);
        let variables =
            [("a", Variable::PerLane), ("b", Variable::PerLane), ("g", Variable::PerCellAndLane), ("x", Variable::PerCell(&X))];
        let arrays = Vec::from_iter(numbers.chunks(X.len() * LANES));
        let inputs = [arrays[0][..LANES].to_vec(), arrays[0][LANES..2 * LANES].to_vec(), arrays[1].to_vec()];
        let (slopes, mut found) = (&arrays[2..2 + formulas.len()], inputs.clone().map(|it| vec![0.0; it.len()]));
        let add = |variable: usize, cell: usize, terms: &[f64]| {
            let own = &mut found[variable];
            (cell * LANES..).zip(terms).for_each(|(at, term)| own[at % inputs[variable].len()] += term);
        };
        let gradient = Gradient::compile(&formulas, &variables, X.len()).unwrap();
        gradient.pull_back(LANES, |variable| &inputs[variable], slopes, &mut Scratch::default(), add);

        let program = Program::compile(&formulas, &variables).unwrap();
        for (variable, at) in (0..3).flat_map(|variable| (0..inputs[variable].len()).map(move |at| (variable, at))) {
            let [above, below] = [1e-6, -1e-6].map(|step| {
                let (mut moved, mut values) = (inputs.clone(), vec![vec![0.0; X.len() * LANES]; formulas.len()]);
                moved[variable][at] += step;
                program.evaluate(LANES, |variable| &moved[variable], &mut values, &mut Scratch::default());
                values.concat().iter().zip(slopes.concat()).map(|(value, slope)| value * slope).sum::<f64>()
            });
            prop_assert!(((above - below) / 2e-6 - found[variable][at]).abs() < 1e-5, "{texts:?} by {variable}");
        }
    }
}
