//! The grammar, by precedence climbing over tokens.

use std::collections::HashMap;
use std::f64::consts::PI;
use std::ops::Range;

use crate::error::{FormulaError, MAX_DEPTH, MAX_LENGTH};
use crate::formula::{Formula, Name};
use crate::graph::{Graph, Id, Node};
use crate::operator::{Binary, Function, Unary};
use crate::token::{Token, TokenKind, tokenize};

const DECIMAL_COMMA: &str = "write decimals with a point, as in 0.5";
const TABLE: &str = "write `table(v, [0, 1, 2], [5, 7, 4])`";

/// How tightly operators bind, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Sign,
    Power,
}

/// The precedence of an operator, and the loosest precedence that its right operand may have.
fn precedences(op: Binary) -> (Precedence, Precedence) {
    match op {
        Binary::Or => (Precedence::Or, Precedence::And),
        Binary::And => (Precedence::And, Precedence::Not),
        Binary::Add | Binary::Subtract => (Precedence::Sum, Precedence::Product),
        Binary::Multiply | Binary::Divide => (Precedence::Product, Precedence::Sign),
        Binary::Power => (Precedence::Power, Precedence::Sign),
        _ => (Precedence::Comparison, Precedence::Sum),
    }
}

impl Formula {
    /// Parses a formula that may use any name. `pi` is the constant.
    pub fn parse(text: &str) -> Result<Self, FormulaError> {
        parse(text, None)
    }

    /// Parses a formula that may use only the names in `scope`, which shadow built-in ones such as `pi`.
    ///
    /// A name in `scope` may have the form of a call on another, such as `average(S)`.
    pub fn parse_in(text: &str, scope: &[&str]) -> Result<Self, FormulaError> {
        parse(text, Some(scope))
    }
}

/// Parses `text`. With a `scope`, its names are the only ones allowed, and they shadow built-in ones.
fn parse(text: &str, scope: Option<&[&str]>) -> Result<Formula, FormulaError> {
    if text.len() > MAX_LENGTH {
        let span = text.floor_char_boundary(MAX_LENGTH)..text.ceil_char_boundary(MAX_LENGTH + 1);
        let message = format!("the formula is {} bytes long, and the limit is {MAX_LENGTH}", text.len());
        return Err(FormulaError::syntax(message, span));
    }
    let tokens = tokenize(text)?;
    if tokens.is_empty() {
        return Err(FormulaError::syntax("the formula is empty", 0..text.len()));
    }
    let (graph, names, indices) = Default::default();
    let mut parser = Parser { tokens: &tokens, next: 0, depth: 0, scope, graph, names, indices };
    let root = parser.expression(Precedence::Or)?;
    if parser.next < tokens.len() {
        return Err(parser.stray_token());
    }
    Ok(Formula { text: text.into(), graph: parser.graph, root, names: parser.names })
}

fn square_bracket(token: &Token) -> FormulaError {
    token.error(format!("`{}` has no meaning here", token.text)).with_help("only round brackets group")
}

/// A recursive-descent parser's position in the tokens, and the graph and names that it has built so far.
struct Parser<'a> {
    tokens: &'a [Token<'a>],
    next: usize,
    depth: usize,
    scope: Option<&'a [&'a str]>,
    graph: Graph,
    names: Vec<Name>,
    indices: HashMap<&'a str, usize>,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> Option<TokenKind> {
        self.tokens.get(self.next).map(|token| token.kind)
    }

    fn accept(&mut self, kind: TokenKind) -> bool {
        let found = self.peek() == Some(kind);
        self.next += usize::from(found);
        found
    }

    fn expression(&mut self, loosest: Precedence) -> Result<Id, FormulaError> {
        if self.depth > MAX_DEPTH {
            let last = &self.tokens[self.next - 1];
            return Err(last.error(format!("the formula is nested more than {MAX_DEPTH} levels deep")));
        }
        self.depth += 1;
        let mut left = self.operand(loosest)?;
        let mut compared = false;
        while let Some(TokenKind::Operator(op)) = self.peek() {
            let (precedence, right_precedence) = precedences(op);
            if precedence < loosest {
                break;
            }
            if compared && op.is_comparison() {
                let error = self.tokens[self.next].error("comparisons cannot be chained");
                return Err(error.with_help("write `a < b and b < c` for `a < b < c`"));
            }
            compared = op.is_comparison();
            self.next += 1;
            let right = self.expression(right_precedence)?;
            left = self.graph.add(Node::Binary(op, left, right));
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self, loosest: Precedence) -> Result<Id, FormulaError> {
        let Some(token) = self.tokens.get(self.next) else {
            let last = &self.tokens[self.next - 1];
            return Err(last.error(format!("the formula ends after `{}`, where a value should follow", last.text)));
        };
        self.next += 1;
        let node = match token.kind {
            TokenKind::Number(value) => Node::number(value),
            TokenKind::Name if let Some(functional) = self.functional(token)? => functional,
            TokenKind::Name if self.peek() == Some(TokenKind::Open) => return self.call(token),
            TokenKind::Name => self.name(token)?,
            TokenKind::Operator(Binary::Add) => return self.expression(Precedence::Sign),
            TokenKind::Operator(Binary::Subtract) => Node::Unary(Unary::Negate, self.expression(Precedence::Sign)?),
            TokenKind::Not if loosest <= Precedence::Not => Node::Unary(Unary::Not, self.expression(Precedence::Not)?),
            TokenKind::Open => {
                let inner = self.expression(Precedence::Or)?;
                return self.close(token).map(|()| inner);
            }
            TokenKind::OpenList | TokenKind::CloseList => return Err(square_bracket(token)),
            kind => {
                let error = token.error(format!("expected a number, a name or `(`, but found `{}`", token.text));
                return Err(match kind {
                    TokenKind::Not => error.with_help("put `not` and its condition in brackets"),
                    TokenKind::Operator(Binary::And | Binary::Or) => {
                        error.with_help(format!("it stands between two conditions: `a {} b`", token.text))
                    }
                    _ => error,
                });
            }
        };
        Ok(self.graph.add(node))
    }

    fn close(&mut self, open: &Token) -> Result<(), FormulaError> {
        if self.accept(TokenKind::Close) {
            Ok(())
        } else if self.peek().is_none() {
            Err(open.error("this `(` has no partner"))
        } else {
            Err(self.stray_token())
        }
    }

    fn in_scope(&self, name: &str) -> bool {
        self.scope.is_some_and(|scope| scope.contains(&name))
    }

    fn name(&mut self, token: &Token<'a>) -> Result<Node, FormulaError> {
        if !self.in_scope(token.text) {
            if token.text == "pi" {
                return Ok(Node::number(PI));
            }
            if let Some(scope) = self.scope {
                return Err(FormulaError::unknown_name(token.text, token.span.clone(), scope));
            }
        }
        Ok(self.register(token.text, token.span.clone()))
    }

    fn register(&mut self, name: &'a str, span: Range<usize>) -> Node {
        Node::Name(*self.indices.entry(name).or_insert_with(|| {
            self.names.push(Name { name: name.to_owned(), span, mapped_by: None });
            self.names.len() - 1
        }))
    }

    /// A name of the scope that has the form of a call, such as `average(S)`, if one starts at `token`.
    fn functional(&mut self, token: &Token) -> Result<Option<Node>, FormulaError> {
        let argument = |name: &'a str| name.strip_prefix(token.text)?.strip_prefix('(')?.strip_suffix(')');
        let known: Vec<&str> =
            self.scope.iter().copied().flatten().copied().filter(|n| argument(n).is_some()).collect();
        if known.is_empty() || self.peek() != Some(TokenKind::Open) {
            return Ok(None);
        }
        if let [_, inner, close, ..] = &self.tokens[self.next..]
            && close.kind == TokenKind::Close
            && let Some(name) = known.iter().find(|name| argument(name) == Some(inner.text))
        {
            self.next += 3;
            return Ok(Some(self.register(name, token.span.start..close.span.end)));
        }
        let error = token.error(format!("`{}` takes the name of one state", token.text));
        Err(error.with_help(format!("write {}", known.join(" or "))))
    }

    fn call(&mut self, name: &Token) -> Result<Id, FormulaError> {
        let function = Function::named(name.text).ok_or_else(|| {
            let is_value = self.in_scope(name.text) || matches!(name.text, "pi" | "x" | "y" | "z");
            FormulaError::unknown_function(name.text, name.span.clone(), is_value)
        })?;
        let open = &self.tokens[self.next];
        self.next += 1;
        if let Function::Table = function {
            return self.table(name, open);
        }
        let (mut arguments, mut commas) = (Vec::new(), Vec::new());
        if self.peek() != Some(TokenKind::Close) {
            arguments.push(self.expression(Precedence::Or)?);
            while self.accept(TokenKind::Comma) {
                commas.push(self.next - 1);
                arguments.push(self.expression(Precedence::Or)?);
            }
        }
        self.close(open)?;

        let decimal_comma = commas.iter().copied().find(|&comma| self.is_between_digits(comma));
        let expected = match (function, &arguments[..]) {
            (Function::Unary(op), &[a]) => return Ok(self.graph.add(Node::Unary(op, a))),
            (Function::If, &[c, a, b]) => return Ok(self.graph.add(Node::If(c, a, b))),
            (Function::Atan2, &[a, b]) => return Ok(self.graph.add(Node::Binary(Binary::Atan2, a, b))),
            (Function::Ceil, &[a]) => return Ok(self.graph.ceil(a)),
            (Function::Mod, &[a, b]) => return Ok(self.graph.modulo(a, b)),
            (Function::Hypot, &[a, b]) => return Ok(self.graph.hypot(a, b)),
            (Function::Extremum(op), &[first, _, ..]) => {
                // `max(x, 0,5)` has a valid number of arguments, so only its uneven spacing gives it away.
                if let Some(comma) = decimal_comma.filter(|_| commas.iter().any(|&comma| !self.touches_next(comma))) {
                    let error = self.tokens[comma].error("unexpected comma");
                    return Err(error.with_help(format!("{DECIMAL_COMMA}, or put a space after the comma")));
                }
                return Ok(arguments[1..].iter().fold(first, |a, &b| self.graph.add(Node::Binary(op, a, b))));
            }
            (Function::Unary(_) | Function::Ceil, _) => "1 argument",
            (Function::Atan2 | Function::Mod | Function::Hypot, _) => "2 arguments",
            (Function::Extremum(_), _) => "2 or more arguments",
            (Function::If | Function::Table, _) => "3 arguments",
        };
        let message = format!("`{}` takes {expected}, but is given {}", name.text, arguments.len());
        let error = FormulaError::syntax(message, name.span.start..self.tokens[self.next - 1].span.end);
        Err(match function {
            _ if decimal_comma.is_some() => error.with_help(DECIMAL_COMMA),
            Function::If => error.with_help("write `if(condition, value if true, value if false)`"),
            Function::Unary(Unary::Log) => error.with_help("write `log(a) / log(b)` for the logarithm to base b"),
            _ => error,
        })
    }

    /// The rest of `table(v, [a, …], [b, …])`, after its bracket.
    fn table(&mut self, name: &Token, open: &Token) -> Result<Id, FormulaError> {
        let at = self.expression(Precedence::Or)?;
        let ((knots, spans), (values, _)) = (self.list()?, self.list()?);
        self.close(open)?;
        if knots.len() != values.len() || knots.len() < 2 {
            let (span, counts) = (name.span.start..self.tokens[self.next - 1].span.end, [knots.len(), values.len()]);
            let message = format!("`table` takes two lists of one length, 2 or more, but their lengths are {counts:?}");
            return Err(FormulaError::syntax(message, span));
        }
        for (pair, span) in knots.windows(2).zip(&spans[1..]) {
            if let (Some(before), Some(knot)) = (self.graph.value(pair[0]), self.graph.value(pair[1]))
                && knot <= before
            {
                let message = format!("the first list of `table` must rise, but {knot:?} follows {before:?}");
                return Err(FormulaError::syntax(message, span.clone()));
            }
        }
        Ok(self.graph.table(at, &knots, &values))
    }

    /// A comma and then a list: its items, and where they stand.
    fn list(&mut self) -> Result<(Vec<Id>, Vec<Range<usize>>), FormulaError> {
        let (mut items, mut spans) = (Vec::new(), Vec::new());
        let mut goes_on = self.accept(TokenKind::Comma) && self.accept(TokenKind::OpenList);
        while goes_on {
            let first = self.next;
            items.push(self.expression(Precedence::Or)?);
            spans.push(self.tokens[first].span.start..self.tokens[self.next - 1].span.end);
            goes_on = self.accept(TokenKind::Comma);
        }
        if items.is_empty() || !self.accept(TokenKind::CloseList) {
            let token = &self.tokens[self.next.min(self.tokens.len() - 1)];
            return Err(token.error("`table` takes a value and two lists").with_help(TABLE));
        }
        Ok((items, spans))
    }

    fn touches_next(&self, at: usize) -> bool {
        self.tokens.get(at + 1).is_some_and(|next| next.span.start == self.tokens[at].span.end)
    }

    /// Whether the comma at `at` could be a decimal one.
    fn is_between_digits(&self, at: usize) -> bool {
        self.touches_next(at - 1)
            && self.touches_next(at)
            && self.tokens[at - 1].text.bytes().all(|byte| byte.is_ascii_digit())
            && matches!(self.tokens[at + 1].kind, TokenKind::Number(_))
    }

    /// The error for a token that follows a complete expression and cannot continue it.
    fn stray_token(&self) -> FormulaError {
        let (previous, token) = (&self.tokens[self.next - 1], &self.tokens[self.next]);
        let in_number = matches!(previous.kind, TokenKind::Number(_)) && self.touches_next(self.next - 1);
        let is_fortran_exponent =
            || token.text.strip_prefix(['d', 'D']).is_some_and(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()));
        let help = match token.kind {
            TokenKind::Close => return token.error("this `)` has no partner"),
            TokenKind::OpenList | TokenKind::CloseList => return square_bracket(token),
            TokenKind::Comma => {
                let is_decimal = self.is_between_digits(self.next);
                let help = if is_decimal { DECIMAL_COMMA } else { "commas separate a function's arguments" };
                return token.error("unexpected comma").with_help(help);
            }
            TokenKind::Not => "join conditions with `and` or `or`".to_owned(),
            _ if matches!(token.text, "AND" | "OR" | "And" | "Or") => format!("write `{}`", token.text.to_lowercase()),
            _ if token.text == "if" && previous.kind != TokenKind::Close => "write `if(condition, a, b)`".to_owned(),
            _ if Function::named(previous.text).is_some() => format!("write `{}(...)`", previous.text),
            _ if in_number && token.text.starts_with(['_', '.']) => {
                "write a number with one decimal point and no separators".to_owned()
            }
            _ if in_number && is_fortran_exponent() => {
                "write an exponent with `e`, as in 1e-3, and a product with `*`".to_owned()
            }
            _ => format!("to multiply, write `{} * {}`", previous.text, token.text),
        };
        token.error(format!("an operator is missing before `{}`", token.text)).with_help(help)
    }
}
