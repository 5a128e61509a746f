//! The lexer: cuts a formula into tokens, and explains symbols that belong to other languages.

use std::ops::Range;

use winnow::ascii::{digit0, digit1};
use winnow::combinator::{alt, opt};
use winnow::error::EmptyError;
use winnow::prelude::*;
use winnow::token::{any, one_of, take_while};

use crate::error::FormulaError;
use crate::operator::Binary;

/// What a token is: a number, a name, an operator, a bracket or a comma.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TokenKind {
    Number(f64),
    Name,
    Operator(Binary),
    Not,
    Open,
    Close,
    OpenList,
    CloseList,
    Comma,
}

/// One number, name or symbol of a formula, with its text and position.
#[derive(Clone, Debug)]
pub(crate) struct Token<'a> {
    pub kind: TokenKind,
    pub text: &'a str,
    pub span: Range<usize>,
}

impl Token<'_> {
    pub fn error(&self, message: impl Into<String>) -> FormulaError {
        FormulaError::syntax(message, self.span.clone())
    }
}

/// Whether a formula can refer to something by this name: a letter or `_`, then letters, digits and `_`, and not one
/// of `and`, `or` and `not`.
pub fn is_name(text: &str) -> bool {
    matches!(tokenize(text).as_deref(), Ok([token]) if token.kind == TokenKind::Name && token.text == text)
}

pub(crate) fn tokenize(text: &str) -> Result<Vec<Token<'_>>, FormulaError> {
    let (mut source, mut tokens) = (text, Vec::new());
    while let Ok(lexeme) = lexeme(&mut source) {
        let end = text.len() - source.len();
        let span = end - lexeme.len()..end;
        let kind = classify(lexeme, span.clone())?;
        tokens.push(Token { kind, text: lexeme, span });
    }
    Ok(tokens)
}

/// The next number, word or symbol. Fails only at the end of the text.
fn lexeme<'a>(source: &mut &'a str) -> Result<&'a str, EmptyError> {
    let mantissa = alt(((digit1, opt(('.', digit0))).void(), ('.', digit1).void()));
    let number = (mantissa, opt((one_of(['e', 'E']), opt(one_of(['+', '-'])), digit1)));
    let word = (one_of(starts_name), take_while(0.., |c: char| starts_name(c) || c.is_ascii_digit()));
    let operator = alt(("**", "<=", ">=", "==", "!="));
    let foreign_operator = alt(("&&", "||", "<>", "~=", "=<", "=>"));
    take_while(0.., char::is_whitespace).parse_next(source)?;
    alt((number.take(), word.take(), operator, foreign_operator, any.take())).parse_next(source)
}

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn classify(lexeme: &str, span: Range<usize>) -> Result<TokenKind, FormulaError> {
    Ok(match lexeme {
        "(" => TokenKind::Open,
        ")" => TokenKind::Close,
        "[" => TokenKind::OpenList,
        "]" => TokenKind::CloseList,
        "," => TokenKind::Comma,
        "not" => TokenKind::Not,
        "and" => TokenKind::Operator(Binary::And),
        "or" => TokenKind::Operator(Binary::Or),
        "+" => TokenKind::Operator(Binary::Add),
        "-" => TokenKind::Operator(Binary::Subtract),
        "*" => TokenKind::Operator(Binary::Multiply),
        "/" => TokenKind::Operator(Binary::Divide),
        "^" | "**" => TokenKind::Operator(Binary::Power),
        "<" => TokenKind::Operator(Binary::Less),
        "<=" => TokenKind::Operator(Binary::LessOrEqual),
        ">" => TokenKind::Operator(Binary::Greater),
        ">=" => TokenKind::Operator(Binary::GreaterOrEqual),
        "==" => TokenKind::Operator(Binary::Equal),
        "!=" => TokenKind::Operator(Binary::NotEqual),
        _ if lexeme.starts_with(starts_name) => TokenKind::Name,
        _ => {
            let value: f64 = lexeme.parse().map_err(|_| unknown_symbol(lexeme, span.clone()))?;
            let mut mantissa = lexeme.chars().take_while(|c| !c.is_alphabetic());
            if value.is_infinite() || (value == 0.0 && mantissa.any(|c| matches!(c, '1'..='9'))) {
                return Err(FormulaError::syntax(format!("`{lexeme}` is outside the range of double precision"), span));
            }
            TokenKind::Number(value)
        }
    })
}

fn unknown_symbol(symbol: &str, span: Range<usize>) -> FormulaError {
    let help = match symbol {
        "=" => Some("to compare, write `==`; a formula gives a value and assigns nothing"),
        "&&" | "&" => Some("write `and`"),
        "||" => Some("write `or`"),
        "|" => Some("write `or`, or `abs(a)` for a magnitude"),
        "!" | "~" => Some("write `not`"),
        "<>" | "~=" | "≠" => Some("write `!=`"),
        "=<" | "≤" => Some("write `<=`"),
        "=>" | "≥" => Some("write `>=`"),
        "−" | "–" | "—" | "‐" | "‑" => Some("this is a typographic dash: write the keyboard's `-`"),
        "×" | "·" | "⋅" | "∗" => Some("write `*`"),
        "÷" | "∕" => Some("write `/`"),
        "²" | "³" | "⁻" => Some("write powers with `^`, as in `x^2`"),
        "√" => Some("write `sqrt(a)`"),
        "{" | "}" => Some("only round brackets group"),
        ";" => Some("separate arguments with `,`, and write decimals with a point"),
        "?" | ":" => Some("write `if(condition, a, b)`"),
        "%" => Some("write a percentage as a fraction, such as 0.05, and a remainder as `mod(a, b)`"),
        "°" => Some("angles are in radians: multiply degrees by `pi / 180`"),
        "." => Some("functions take no prefix such as `np.`, and operators no dot"),
        _ => None,
    };
    // Escaping shows what would be invisible, such as a zero-width space.
    let shown = if symbol.starts_with(['\\', '\'', '"']) { symbol.to_owned() } else { symbol.escape_debug().collect() };
    let error = FormulaError::syntax(format!("`{shown}` has no meaning in a formula"), span);
    FormulaError { help: help.map(str::to_owned), ..error }
}
