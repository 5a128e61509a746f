//! The study that a record holds: how it differs from another, and how to put it in words or in TOML.

use rungs_records::Kind;
use serde_json::{Map, Value};

use crate::Captions;
use crate::stored::Provenance;

/// A table of the study that is no longer than this is printed on one line.
const LINE: usize = 100;
const MOST_NAMED: usize = 3;
/// The keys of an output that do not say what kind it is.
const QUALIFIERS: [&str; 8] = ["tolerance", "over", "where", "unit", "label", "scenario", "time", "cumulative"];
/// The keys of the outputs that have no time of their own, since they are of other outputs.
const UNTIMED: [&str; 3] = ["formula", "of", "std"];

/// The keys in which a study differs from another.
#[derive(Default)]
pub(crate) struct StudyDifferences {
    /// Those that change the problem or its outputs.
    model: Vec<String>,
    /// Those that only say how to solve it, each with what the second study has.
    pub settings: Vec<String>,
}

impl StudyDifferences {
    pub fn between(first: &Provenance, second: &Provenance) -> Self {
        let mut differences = Self::default();
        differences.compare(&mut Vec::new(), &first.study, &second.study);
        let changed = |(path, sum): &(&String, &String)| second.checksums.get(*path).is_some_and(|other| other != *sum);
        let files = first.checksums.iter().filter(changed).filter_map(|(path, _)| path.rsplit(['/', '\\']).next());
        differences.model.extend(files.map(|name| format!("the contents of {name}")));
        differences
    }

    fn compare<'a>(&mut self, path: &mut Vec<&'a str>, first: &'a Map<String, Value>, second: &'a Map<String, Value>) {
        for key in first.keys().chain(second.keys().filter(|key| !first.contains_key(*key))) {
            path.push(key);
            match (first.get(key), second.get(key)) {
                _ if is_only_shown(path) => {}
                (Some(Value::Object(first)), Some(Value::Object(second))) => self.compare(path, first, second),
                (Some(first), Some(second)) if is_same(first, second) => {}
                (_, Some(value)) if is_setting(path) => {
                    self.settings.push(format!("`{} = {}`", path.join("."), inline(value)));
                }
                (_, None) if is_setting(path) => self.settings.push(format!("no `{}`", path.join("."))),
                _ => self.model.push(format!("`{}`", path.join("."))),
            }
            path.pop();
        }
    }

    /// Where the two problems differ, if they do.
    pub fn of_model(&self) -> Option<String> {
        let mut named: Vec<_> = self.model.iter().take(MOST_NAMED).cloned().collect();
        named.extend((self.model.len() > MOST_NAMED).then(|| "more".to_owned()));
        (!named.is_empty()).then(|| listed(&named))
    }
}

/// Whether a key changes no estimate.
fn is_only_shown(path: &[&str]) -> bool {
    matches!(path, ["title"] | ["domain", "unit"] | ["outputs", _, "unit" | "label"] | ["estimator", "spread"])
}

fn is_setting(path: &[&str]) -> bool {
    matches!(
        path,
        ["estimator", ..]
            | ["outputs", _, "tolerance"]
            | ["domain", "cells"]
            | ["pde", "solver" | "residual"]
            | ["sde", "scheme" | "steps" | "precision" | "coarsest"]
            | ["risk", "inner" | "pricing" | "antithetic"]
            | ["external", "url" | "costs" | "timeout" | "retries"]
    )
}

/// As `==`, but 1 is 1.0.
fn is_same(first: &Value, second: &Value) -> bool {
    match (first, second) {
        (Value::Number(a), Value::Number(b)) if a.is_f64() || b.is_f64() => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| is_same(a, b)))
        }
        _ => first == second,
    }
}

/// "a, b and c".
pub(crate) fn listed(items: &[String]) -> String {
    match items {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => items.concat(),
    }
}

/// "1 level", "4 levels".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", crate::numbers::count(count as u64), if count == 1 { "" } else { "s" })
}

/// The items of a list. A lone value stands for a list of one.
pub(crate) fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Null => &[],
        lone => std::slice::from_ref(lone),
    }
}

impl Provenance {
    pub fn kind(&self) -> Kind {
        Kind::of(self)
    }

    pub fn captions(&self) -> Captions<'_> {
        Captions(&self.study)
    }

    /// A section of the study, or null.
    pub fn section(&self, name: &str) -> &Value {
        self.study.get(name).unwrap_or(&Value::Null)
    }

    pub fn is_random(&self) -> bool {
        self.section("random").as_object().is_some_and(|inputs| !inputs.is_empty())
    }

    pub fn is_layered(&self) -> bool {
        !self.section("domain")["surfaces"].is_null()
    }

    pub fn is_axisymmetric(&self) -> bool {
        self.section("domain")["axisymmetric"] == true
    }

    /// The kind of a PDE, and of its domain.
    fn kind_of_pde(&self) -> String {
        let equation = match (self.section("pde")["horizon"].is_null(), self.users_of("u").is_empty()) {
            (true, true) => "An elliptic PDE",
            (true, false) => "A nonlinear elliptic PDE",
            (false, true) => "A transient PDE",
            (false, false) => "A transient, nonlinear PDE",
        };
        let [axes, surfaces] = ["size", "surfaces"].map(|key| items(&self.section("domain")[key]).len());
        match axes {
            _ if surfaces > 0 => format!("{equation} in {}", counted(surfaces - 1, "layer")),
            _ if self.is_axisymmetric() => format!("{equation} around an axis"),
            0 => equation.to_owned(),
            _ => format!("{equation} in {}", counted(axes, "dimension")),
        }
    }

    /// What kind of problem it is, and what is uncertain in it.
    pub fn problem(&self) -> String {
        let count = |table| entries(table).count();
        let states = count(&self.section("sde")["state"]);
        let kind = match self.kind() {
            Kind::Sde => format!("A stochastic differential equation in {}", counted(states, "state")),
            Kind::Risk => "The risk of a loss, by nested simulation".to_owned(),
            Kind::External => "An external model".to_owned(),
            _ => self.kind_of_pde(),
        };
        let random = self.section("random");
        let fields = entries(random).filter(|(_, input)| input["type"] == "field").count();
        let zoned = entries(random).filter(|(_, input)| input["type"] != "field" && !input["per"].is_null()).count();
        let inputs = [
            (fields, "random field"),
            (count(random) - fields - zoned, "random number"),
            (zoned, "zoned random input"),
            (count(self.section("data")), "data set"),
            (count(self.section("series")), "time record"),
            (items(&self.section("pde")["wells"]).len(), "well"),
            (count(&self.section("pde")["contacts"]), "contact"),
            (count(&self.section("sde")["jumps"]), "jump term"),
            (count(self.section("scenarios")), "scenario"),
        ];
        let inputs: Vec<_> = inputs.iter().filter(|(n, _)| *n > 0).map(|&(n, noun)| counted(n, noun)).collect();
        if inputs.is_empty() { format!("{kind}.") } else { format!("{kind}, with {}.", listed(&inputs)) }
    }

    /// What an output is. One that the study does not list is the model's own, such as the loss.
    pub fn meaning(&self, output: &str) -> String {
        let entry = self.captions().entry(output);
        let horizon = self.section("pde").get("horizon").filter(|_| UNTIMED.iter().all(|key| entry[key].is_null()));
        let when = if entry["cumulative"] == true { " until" } else { ", at" };
        let time = horizon.map(|horizon| format!("{when} t = {}", plain(entry.get("time").unwrap_or(horizon))));
        let scenario = entry["scenario"].as_str().map(|name| format!(", in the scenario {name}"));
        [self.quantity(output)].into_iter().chain(time).chain(scenario).collect()
    }

    /// What an output is, whatever its time and its scenario.
    pub fn quantity(&self, output: &str) -> String {
        let (captions, entry) = (self.captions(), self.captions().entry(output));
        let optional =
            |key: &str, words: &str| entry.get(key).map_or(String::new(), |it| format!("{words} {}", plain(it)));
        let of = entry["of"].as_str().unwrap_or("the loss");
        let side = if entry["tail"] == "lower" { "below" } else { "above" };
        let percent = |value: &Value| crate::numbers::percent(value.as_f64().unwrap_or(f64::NAN), 9);
        let meaning = |(key, value): (&String, &Value)| {
            Some(match key.as_str() {
                "flux" => format!("The flow out through {}", plain(value)),
                "point" => format!("{} at {}", entry.get("value").map_or("The solution u".into(), plain), place(value)),
                "formula" => plain(value),
                "field" => format!("A map of {}", plain(value)),
                "maximum" => format!("The greatest value of {}{}", plain(value), optional("where", " where")),
                "minimum" => format!("The least value of {}{}", plain(value), optional("where", " where")),
                "travel_time" => format!(
                    "The time that water takes from {} to a well, a region or a face{}",
                    place(value),
                    optional("within", ", up to")
                ),
                "capture" => format!(
                    "The probability that the water at each place reaches {}{}",
                    plain(value),
                    optional("within", " within a time of")
                ),
                "flow" => "A map of the mean flow".to_owned(),
                "derivative" => format!("The derivative of the mean of {of} by {}", plain(value)),
                "index" => format!("The model's output {}", plain(value)),
                "std" => format!("The standard deviation of {}", plain(value)),
                "exceedance" => {
                    format!("The probability that {of} is {side} {}", captions.with_unit(&plain(value), of))
                }
                "quantile" => format!("The {} quantile of {of}", percent(value)),
                "shortfall" => format!("The mean of {of} {side} its {} quantile", percent(value)),
                _ => return None,
            })
        };
        let keys = || entries(entry);
        // Any other kind of output is named by its key, as in "the integral of u".
        let by_key = || {
            let (kind, value) = keys().find(|(key, _)| !QUALIFIERS.contains(&key.as_str()))?;
            let over = entry["over"].as_str().map(|place| format!(" over {place}")).unwrap_or_default();
            Some(format!("The {} of {}{over}", kind.replace('_', " "), plain(value)))
        };
        let meaning = keys().find_map(meaning).or_else(by_key).unwrap_or_else(|| format!("The {output}"));
        if entry["cumulative"] == true { meaning + ", summed over time" } else { meaning }
    }

    /// The study as a file that would run.
    pub fn toml(&self) -> String {
        let mut text = String::new();
        write_table(&mut text, &[], &self.study);
        text.trim().to_owned()
    }
}

/// A value as a person would write it.
pub(crate) fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(number) if number.is_f64() => crate::numbers::brief(number.as_f64().unwrap_or(f64::NAN), 15),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        _ => inline(value),
    }
}

/// The entries of a table, and none of anything else.
pub(crate) fn entries(table: &Value) -> impl Iterator<Item = (&String, &Value)> {
    table.as_object().into_iter().flatten()
}

pub(crate) fn place(point: &Value) -> String {
    let coordinates = items(point).iter().filter_map(Value::as_f64).map(|x| crate::numbers::brief(x, 12));
    format!("({})", coordinates.collect::<Vec<_>>().join(", "))
}

/// Writes short tables on one line, as people do. The `toml` crate would give each output a header of its own.
fn write_table(text: &mut String, path: &[String], table: &Map<String, Value>) {
    let is_long = |value: &Value| inline(value).chars().count() > LINE;
    let has_header = |key: &str, value: &Value| match path {
        _ if !value.is_object() => false,
        [] => true,
        // Outputs stay in the order written, which a header among them would change.
        [section] if section == "outputs" => false,
        [section] => ["random", "data"].contains(&section.as_str()) || key != "spacing",
        [_, inner] if inner == "state" => true,
        _ => is_long(value),
    };
    let (below, here): (Vec<_>, Vec<_>) = table.iter().partition(|(key, value)| has_header(key, value));
    if !path.is_empty() && (!here.is_empty() || below.is_empty()) {
        *text += &format!("\n[{}]\n", path.join("."));
    }
    for (key, value) in here {
        *text += &match value.as_array().filter(|list| list.iter().all(Value::is_object) && is_long(value)) {
            Some(tables) => {
                let lines: String = tables.iter().map(|table| format!("  {},\n", inline(table))).collect();
                format!("{} = [\n{lines}]\n", quoted(key))
            }
            None => format!("{} = {}\n", quoted(key), inline(value)),
        };
    }
    for (key, inner) in below.into_iter().filter_map(|(key, value)| Some((key, value.as_object()?))) {
        write_table(text, &[path, &[quoted(key)]].concat(), inner);
    }
}

fn inline(value: &Value) -> String {
    match value {
        Value::String(text) => toml::Value::from(text.as_str()).to_string(),
        Value::Array(items) => format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", ")),
        Value::Object(table) => {
            let entries: Vec<_> =
                table.iter().map(|(key, value)| format!("{} = {}", quoted(key), inline(value))).collect();
            format!("{{ {} }}", entries.join(", "))
        }
        _ => value.to_string(),
    }
}

fn quoted(key: &str) -> String {
    let is_bare = !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    // A key cannot be one of TOML's long strings, and JSON's escapes are all TOML's too.
    if is_bare { key.to_owned() } else { Value::from(key).to_string() }
}
