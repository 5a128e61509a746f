//! Each mistake gets its cause, its place and its remedy.

use rungs_formula::{ErrorKind, Formula, MAX_DEPTH, MAX_LENGTH, Program};

use crate::parse;

#[test]
fn mistakes_are_located_and_explained() {
    // The marks « » enclose the place that the error must point at.
    for (marked, expected) in [
        ("« »", "empty"),
        ("2«x»", "`2 * x`"),
        ("2 «(»x + 1)", "`2 * (`"),
        ("«x»(1 - x)", "`x * (...)`"),
        ("«sin» x", "`sin(...)`"),
        ("«sin» * x", "is a function"),
        ("x «=» 1", "`==`"),
        ("x > 0 «&&» x < 1", "`and`"),
        ("x > 0 «||» x < 1", "`or`"),
        ("x > 0 «AND» x < 1", "`and`"),
        ("«!»x", "`not`"),
        ("1 + «not» x", "brackets"),
        ("«ln»(x)", "`log`"),
        ("«Exp»(x)", "did you mean `exp`"),
        ("«sqr»(x)", "did you mean `sqrt`"),
        ("«asin»(x)", "the functions are"),
        ("«atan»(x)", "`atan2(a, 1)`"),
        ("«mod(x)»", "takes 2 arguments"),
        ("2 * «[»x]", "only round brackets"),
        ("x«[»0]", "only round brackets"),
        ("table(x, «1», 2)", "two lists"),
        ("table(x, [1, 2]«)»", "two lists"),
        ("table(x, [1, 2], [3, «4»", "two lists"),
        ("«table(x, [1, 2], [3])»", "lengths are [2, 1]"),
        ("table(x, [1, 3, «1 + 1»], [4, 5, 6])", "2.0 follows 3.0"),
        ("«sinh»(x)", "exp(a) - exp(-a)"),
        ("exp(«logk»)", "did you mean `log_k`"),
        ("«X»", "did you mean `x`"),
        ("«z»", "are x, log_k, κ"),
        ("if(1, x, «porosity»)", "unknown name `porosity`"),
        ("«e»^x", "`exp(a)`"),
        ("0«,»5 * x", "with a point"),
        ("(0«,»5)", "with a point"),
        ("«exp(0,5)»", "with a point"),
        ("max(x, 0«,»5)", "with a point"),
        ("«if(x < 1, 2)»", "takes 3 arguments, but is given 2"),
        ("«max()»", "2 or more"),
        ("κ «−» 1", "keyboard's `-`"),
        ("x«²»", "`x^2`"),
        ("x«\u{200b}»", "\\u{200b}"),
        ("0 < x «<» 1", "a < b and b < c"),
        ("0 == x + 1 «==» 1", "chained"),
        ("exp«(»(x)", "no partner"),
        ("x«)»", "no partner"),
        ("x «*»", "ends after `*`"),
        ("x * «/» 2", "found `/`"),
        ("max(x, «)»", "found `)`"),
        ("«1e999»", "range"),
        ("«1e-999»", "range"),
        ("1.5«d»-3", "1e-3"),
        ("1«_000»", "no separators"),
        ("np«.»exp(x)", "prefix"),
        ("1 «if» x else 2", "`if(condition, a, b)`"),
    ] {
        let text = marked.replace(['«', '»'], "");
        let error = Formula::parse_in(&text, &["x", "log_k", "κ"]).expect_err(marked);
        let message = format!("{error}; {}", error.help.as_deref().unwrap_or(""));
        assert!(message.contains(expected), "{marked}: {message}");
        let span = error.span;
        assert_eq!(format!("{}«{}»{}", &text[..span.start], &text[span.clone()], &text[span.end..]), marked);
    }
}

#[test]
fn compiling_refuses_a_name_without_a_variable() {
    let error = Program::compile(&[&parse("1 + depth")], &[]).unwrap_err();
    assert_eq!((error.kind, error.span), (ErrorKind::UnknownName, 4..9));
}

#[test]
fn formulas_past_the_limits_are_refused() {
    for opening in ["(", "-", "exp(", "2^", "not "] {
        let text = opening.repeat(MAX_DEPTH + 1) + "1";
        assert!(Formula::parse(&text).unwrap_err().message.contains("nested more than"), "{opening}");
    }
    let text = format!("x{}", "κ".repeat(MAX_LENGTH / 2));
    let error = Formula::parse(&text).unwrap_err();
    assert!(error.message.contains(&format!("is {} bytes long", MAX_LENGTH + 1)), "{error}");
    assert_eq!(&text[error.span], "κ");
}
