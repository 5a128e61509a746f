//! The raw study: a TOML tree in which every key and value knows where it was written.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::{Error, Place, Result};

/// A TOML value.
#[derive(Clone, Debug)]
pub enum Value {
    Integer(i128),
    Real(f64),
    Boolean(bool),
    Text(String),
    List(Vec<Node>),
    /// Entries in the order written.
    Table(Vec<Node>),
}

/// A value of the study, with its key and its place. The items of a list share the list's key.
#[derive(Clone, Debug)]
pub struct Node {
    pub key: WrittenKey,
    pub value: Value,
    pub place: Place,
}

/// A key as it stands in the study: its name, its dotted path and its place.
#[derive(Clone, Debug)]
pub struct WrittenKey {
    pub name: String,
    /// The dotted path from the top of the study, which ends in `name`.
    pub path: String,
    pub place: Place,
}

impl WrittenKey {
    /// The nameless key of a whole document.
    pub fn root(source: &Place) -> Self {
        Self { name: String::new(), path: String::new(), place: source.part(0..0) }
    }

    pub fn child(&self, name: &str, place: Place) -> Self {
        let path = if self.path.is_empty() { name.to_owned() } else { format!("{}.{name}", self.path) };
        Self { name: name.to_owned(), path, place }
    }
}

impl Node {
    /// Parses the text of `source` as a TOML document.
    pub fn parse(source: &Place) -> Result<Self> {
        let table = DeTable::parse(source.text()).map_err(|error| syntax_error(&error, source))?;
        Self::from_toml(WrittenKey::root(source), &Spanned::new(0..0, DeValue::Table(table.into_inner())), source)
    }

    /// Parses the value of a `--set`: TOML, or else text that lacks its quotes.
    pub fn from_argument(key: WrittenKey, value: &Place) -> Result<Self> {
        match DeValue::parse(value.text()) {
            Ok(parsed) => Self::from_toml(key, &parsed, value),
            Err(error) if value.text().starts_with(['[', '{', '"', '\'']) => Err(syntax_error(&error, value)
                .with_help("a shell takes quotes away: put the whole of KEY=VALUE between single quotes")),
            Err(_) => Ok(Self { key, value: Value::Text(value.text().to_owned()), place: value.clone() }),
        }
    }

    /// Converts a value that was parsed from the text of `source`.
    fn from_toml(key: WrittenKey, value: &Spanned<DeValue<'_>>, source: &Place) -> Result<Self> {
        let place = source.part(value.span());
        let refuse = |what| Error::bad_input(format!("`{}` is {what}", key.path)).at(&place);
        let unreadable = || refuse("too large a number");
        let value = match value.get_ref() {
            DeValue::Integer(n) => {
                Value::Integer(i128::from_str_radix(n.as_str(), n.radix()).map_err(|_| unreadable())?)
            }
            DeValue::Float(x) => Value::Real(x.as_str().parse().map_err(|_| unreadable())?),
            DeValue::Boolean(truth) => Value::Boolean(*truth),
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Datetime(_) => {
                return Err(refuse("a date or time, which no key takes"));
            }
            DeValue::Array(items) => {
                Value::List(items.iter().map(|item| Self::from_toml(key.clone(), item, source)).collect::<Result<_>>()?)
            }
            DeValue::Table(table) => {
                let mut entries: Vec<_> = table.iter().collect();
                entries.sort_by_key(|(name, _)| name.span().start);
                let entries = entries.into_iter().map(|(name, value)| {
                    Self::from_toml(key.child(name.get_ref(), source.part(name.span())), value, source)
                });
                Value::Table(entries.collect::<Result<_>>()?)
            }
        };
        Ok(Self { key, value, place })
    }

    /// The entry of this table that is called `name`.
    pub fn entry(&self, name: &str) -> Option<&Self> {
        match &self.value {
            Value::Table(entries) => entries.iter().find(|entry| entry.key.name == name),
            _ => None,
        }
    }

    /// The entries of the table `section` of this one, to be changed.
    pub fn named_mut(&mut self, section: &str) -> Option<&mut Vec<Self>> {
        self.entries_mut()?.iter_mut().find(|entry| entry.key.name == section)?.entries_mut()
    }

    /// The entries of this table, to be changed.
    pub fn entries_mut(&mut self) -> Option<&mut Vec<Self>> {
        if let Value::Table(entries) = &mut self.value { Some(entries) } else { None }
    }

    /// The value that `path` leads to from this table, if it was written.
    pub fn find(&self, path: &[&str]) -> Option<&Self> {
        path.iter().try_fold(self, |node, name| node.entry(name))
    }

    /// The entries of the table `section` of this one, or none if it is absent.
    pub fn named(&self, section: &str) -> &[Self] {
        match self.entry(section) {
            Some(Self { value: Value::Table(entries), .. }) => entries,
            _ => &[],
        }
    }

    /// The place of the value at `path`, or of the last key on the way to it that was written.
    pub fn locate(&self, path: &[&str]) -> &Place {
        match path.split_first() {
            None if !matches!(self.value, Value::Table(_)) => &self.place,
            Some((name, rest)) if let Some(entry) = self.entry(name) => entry.locate(rest),
            _ => &self.key.place,
        }
    }

    /// The same tree without its places.
    pub fn to_json(&self) -> serde_json::Value {
        match &self.value {
            Value::Integer(n) => serde_json::Number::from_i128(*n).map_or_else(|| (*n as f64).into(), Into::into),
            Value::Real(x) => (*x).into(),
            Value::Boolean(truth) => (*truth).into(),
            Value::Text(text) => text.as_str().into(),
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Table(entries) => entries.iter().map(|entry| (entry.key.name.clone(), entry.to_json())).collect(),
        }
    }
}

fn syntax_error(error: &toml::de::Error, source: &Place) -> Error {
    let place = source.part(error.span().unwrap_or(0..0));
    let [line, _] = place.snippet();
    let message = error.message().trim().replace('\n', "; ");
    let error = Error::bad_input(format!("this is not valid TOML: {message}")).at(&place);
    let written = line.split_once('=').map_or("", |(_, value)| value.split('#').next().unwrap_or_default().trim());
    if let Some(odd) = line.chars().find(|c| "“”‘’–\u{a0}\u{200b}".contains(*c)) {
        error.with_help(format!(
            "the line holds {odd:?} (U+{:04X}): retype it with plain quotes, signs and spaces",
            odd as u32
        ))
    } else if message.contains("duplicate") || written.is_empty() {
        error
    } else if written.contains('\\') {
        error.with_help("write a path with `/`, or between single quotes")
    } else if written.contains(['"', '\'', '{']) {
        error
    } else if written.chars().all(|c| c.is_ascii_digit() || "+-.,eE[] ".contains(c)) {
        error.with_help("numbers are written as 0.5, 1.0 or 1e-3, and lists as [1, 2]")
    } else if written.starts_with('[') {
        error
    } else {
        error.with_help(format!("words, formulas and percentages need quotes: \"{written}\""))
    }
}
