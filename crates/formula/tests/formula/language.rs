//! What formulas mean.

use std::f64::consts::{E, PI};

use rungs_formula::{Formula, MAX_DEPTH, MAX_LENGTH, is_name};

use crate::{compiled, folded, same};

/// Checks a formula of `x` both folded and compiled.
fn check(text: &str, x: f64, expected: f64) {
    for value in [folded(text, &[("x", x)]), compiled(text, &[("x", &[x])])[0]] {
        let is_close = (value - expected).abs() <= 1e-15 * expected.abs();
        assert!(is_close || same(value, expected), "`{text}` at {x} is {value}, not {expected}");
    }
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, expected) in [
        ("-x^2", -4.0),
        ("(-x)^2", 4.0),
        ("x^3^2", 512.0),
        ("x**3**2", 512.0),
        ("x^-1", 0.5),
        ("x^-x^2", 0.0625),
        ("x^-1 * 3", 1.5),
        ("1/x", 0.5),
        ("8/x/x", 2.0),
        ("8 - x - 1", 5.0),
        ("1 + x * 3", 7.0),
        ("3 * -x", -6.0),
        ("+x - -x", 4.0),
        ("x + 1 < 4", 1.0),
        ("not x < 1", 1.0),
        ("not x and 0", 0.0),
        ("not not x", 1.0),
        ("x or x and 0", 1.0),
        ("x == 2 and not x != 2", 1.0),
        ("(x >= 2) + (x <= 2) + (x > 2)", 2.0),
        ("(1 < x) < 2", 1.0),
        (" x\n\t* .5e1 * 2. * 1E-1", 2.0),
    ] {
        check(text, 2.0, expected);
    }
}

#[test]
fn functions_have_their_usual_values() {
    for (text, x, expected) in [
        ("exp(x)", 1.0, E),
        ("log(x)", E, 1.0),
        ("log10(x)", 1000.0, 3.0),
        ("sqrt(x)", 9.0, 3.0),
        ("abs(x)", -3.0, 3.0),
        ("sin(pi * x)", 1.0 / 6.0, 0.5),
        ("cos(x)", PI, -1.0),
        ("tan(pi * x)", 0.25, 1.0),
        ("tanh(log(x))", 2.0, 0.6),
        ("erf(x)", 1.0, 0.842_700_792_949_714_9),
        ("floor(x)", -1.5, -2.0),
        ("ceil(x)", -1.5, -1.0),
        ("ceil(x)", 2.0, 2.0),
        ("mod(x, 3)", -1.0, 2.0),
        ("mod(x, -3)", 1.0, -2.0),
        ("atan2(x, -1)", -1.0, -0.75 * PI),
        ("hypot(x, 4)", -3.0, 5.0),
        ("table(x, [0, 1, 3], [5, 7, 1e-30])", -9.0, 5.0),
        ("table(x, [0, 1, 3], [5, 7, 1e-30])", 0.25, 5.5),
        ("table(x, [0, 1, 3], [5, 7, 1e-30])", 2.0, 3.5),
        ("table(x, [0, 1, 3], [5, 7, 1e-30])", 9.0, 1e-30),
        ("table(1, [0, x], [0, x^2])", 4.0, 4.0),
        ("table(1, [0, x], [0, 1])", -4.0, f64::NAN),
        ("min(3, x, 2)", 1.0, 1.0),
        ("max(1,2,x)", 3.0, 3.0),
        ("if(x, 5, 7)", -0.5, 5.0),
        ("if(x, 5, 7)", 0.0, 7.0),
        ("x^1.5", 4.0, 8.0),
        ("x^0.5", 4.0, 2.0),
        ("x^0", 0.0, 1.0),
        ("x^13", -2.0, -8192.0),
        ("x^-3", -2.0, -0.125),
        ("x^65", -1.0, -1.0),
        ("10^x", -2.0, 0.01),
        ("(-2)^x", 3.0, -8.0),
        ("0^x", 0.0, 1.0),
        ("1^x", f64::INFINITY, 1.0),
    ] {
        check(text, x, expected);
    }
}

#[test]
fn nan_is_harmless_only_where_it_cannot_matter() {
    for (text, expected) in [
        ("if(x > 0, log(x), 3)", 3.0),
        ("x > 0 and log(x) < 1", 0.0),
        ("log(x) < 1 or x < 0", 1.0),
        ("if(log(x) > 0, 1, 2)", f64::NAN),
        ("log(x) != 0", f64::NAN),
        ("not log(x)", f64::NAN),
        ("x < 0 and log(x) < 1", f64::NAN),
        ("x > 0 or log(x) < 1", f64::NAN),
        ("max(log(x), 0)", f64::NAN),
        ("min(0, log(x))", f64::NAN),
        ("0 * log(x)", f64::NAN),
    ] {
        check(text, -1.0, expected);
    }
}

#[test]
fn a_users_name_shadows_a_built_in() {
    let formula = Formula::parse_in("max(pi, max) + exp", &["pi", "max", "exp"]).unwrap();
    assert_eq!(formula.substitute(|name| Some(name.len() as f64)).as_constant(), Some(6.0));
    let formula = Formula::parse_in("floor(floor / 2) + table", &["floor", "table"]).unwrap();
    assert_eq!(formula.substitute(|_| Some(5.0)).as_constant(), Some(7.0));
    assert_eq!(Formula::parse_in("pi", &["x"]).unwrap().as_constant(), Some(PI));
}

#[test]
fn names_are_words_of_any_alphabet() {
    assert!(["k", "_k2", "κ", "log_k", "nan", "inf", "order", "if"].into_iter().all(is_name));
    assert!(!["", "2k", "k-1", "k 1", " k", "and", "not", "k²"].into_iter().any(is_name));
    assert_eq!(folded("κ + inf + notes", &[("κ", 1.0), ("inf", 2.0), ("notes", 4.0)]), 7.0);
}

#[test]
fn the_longest_and_deepest_formulas_fit_a_small_stack() {
    let work = || {
        let terms = MAX_LENGTH / 2;
        check(&vec!["x"; terms].join("+"), 1.0, terms as f64);
        check(&format!("{}x{}", "abs(".repeat(MAX_DEPTH), ")".repeat(MAX_DEPTH)), -1.0, 1.0);
        let layers: String = (1..=200).map(|layer| format!("if(x < {layer}, {layer}, ")).collect();
        check(&format!("{layers}0{}", ")".repeat(200)), 150.5, 151.0);
    };
    std::thread::Builder::new().stack_size(512 << 10).spawn(work).unwrap().join().unwrap();
}
