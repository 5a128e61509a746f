//! Sums of (random factor) × (fixed shape).

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rungs_formula::{Formula, Product};

use crate::parse;

fn is_random(name: &str) -> bool {
    matches!(name, "a" | "b" | "c")
}

/// The number of terms, once their sum is seen to be the formula.
fn terms(text: &str) -> Option<usize> {
    let products = parse(text).separate(is_random, 64)?;
    for Product { factor, shape, .. } in &products {
        assert!(factor.names().iter().all(|used| is_random(&used.name)), "{text}");
        assert!(shape.names().iter().all(|used| !is_random(&used.name)), "{text}");
    }
    for point in 1..20 {
        let value_of = |name: &str| Some((f64::from(point * i32::from(name.as_bytes()[0])) * 0.618_034).fract());
        let at = |formula: &Formula| formula.substitute(value_of).as_constant().unwrap();
        let parts: Vec<f64> = products.iter().map(|product| at(&product.factor) * at(&product.shape)).collect();
        let (sum, scale) = (parts.iter().sum::<f64>(), parts.iter().map(|part| part.abs()).sum::<f64>());
        assert!(!scale.is_finite() || (sum - at(&parse(text))).abs() <= 1e-11 * (1.0 + scale), "{text}");
    }
    Some(products.len())
}

#[test]
fn the_usual_ways_to_write_materials_are_recognised() {
    for (text, count) in [
        ("a", 1),
        ("sin(x)", 1),
        ("1 + a*sin(x) - b*cos(y)", 3),
        ("a*x + a*y", 1),
        ("if(x < 0.5, if(y < 0.5, a, b), if(z < 0.5, c, a))", 3),
        ("exp(if(x < 0.5, a, b))", 2),
        ("10^(a*(x < 0.5) + b*(x >= 0.5))", 4),
        ("(1 + x) / if(y < 0.3 or y > 0.7, a, 2)", 2),
        ("exp(a - 2*z)", 1),
        ("(a + x)^2", 3),
        ("if(a > 0.5, x, b*y)", 2),
        ("if(x < 0.5 and a > 0.5, b, c)", 2),
    ] {
        assert_eq!(terms(text), Some(count), "{text}");
    }
}

#[test]
fn what_does_not_separate_is_said_not_to() {
    for text in ["exp(a*x)", "if(x < a, 1, 2)", "1/(a + x)", "max(a, x)"] {
        assert_eq!(terms(text), None, "{text}");
    }
    assert!(parse("a*x + b*y + c*z").separate(is_random, 2).is_none());
}

fn formulas() -> impl Strategy<Value = String> {
    let leaves = prop::sample::select(&["a", "b", "x", "y", "2", "(x < 0.5)", "(y > 0.3)", "(a < 0.6)"][..]);
    let patterns = [
        "(P + Q)",
        "(P - Q)",
        "(P * Q)",
        "(P / (2 + Q^2))",
        "-P",
        "(P / if(y > 0.3, a, 2))",
        "exp(P/9)",
        "min(P, Q)",
        "if(R, P, Q)",
    ];
    leaves.prop_map(String::from).prop_recursive(4, 24, 3, move |inner| {
        (prop::sample::select(patterns.to_vec()), [inner.clone(), inner.clone(), inner])
            .prop_map(|(pattern, [p, q, r])| pattern.replace('P', &p).replace('Q', &q).replace('R', &r))
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Config::default() })]

    #[test]
    fn whatever_is_recognised_adds_up_to_the_formula(text in formulas()) {
        terms(&text);
    }
}
