//! A study's inputs in words: what is assumed of each, and where it enters the model.

use serde_json::Value;

use crate::stored::Provenance;
use crate::study::{counted, entries, items, listed, place, plain};

/// How deep parameters that are formulas of an input are followed.
const MOST_LINKS: usize = 8;

/// The law of a random input.
pub(crate) fn law(input: &Value) -> String {
    let kind = input["type"].as_str().unwrap_or_default();
    let is_cut = matches!(kind, "normal" | "lognormal");
    let part = |(key, value): (&String, &Value)| {
        let text = plain(value);
        Some(match key.as_str() {
            "type" | "covariance" => return None,
            "angles" if items(value).is_empty() => return None,
            "min" if is_cut => format!("cut off below {text}"),
            "max" if is_cut => format!("cut off above {text}"),
            "min" => format!("least {text}"),
            "max" => format!("greatest {text}"),
            "mode" => format!("most likely {text}"),
            "std" => format!("standard deviation {text}"),
            "log_std" => format!("standard deviation of its logarithm {text}"),
            "mean_std" => format!("standard deviation of the mean {text}"),
            "length" => format!("correlation length {}", text.replace(", ", " by ")),
            "angles" => format!("turned by {text}°"),
            "per" if value.is_string() => format!("a value of its own in each zone of {text}"),
            "per" => format!("a value of its own in each of {} blocks", text.replace(", ", "×")),
            "observations" => {
                format!("held to {} as measured in {}", plain(&value["value"]), file_name(&value["file"]))
            }
            _ => format!("{} {text}", key.replace('_', " ")),
        })
    };
    let name = match kind {
        "field" => {
            format!("Varies from place to place, with {} covariance", plain(&input["covariance"]).replace('_', " "))
        }
        "loguniform" => "Log-uniform".to_owned(),
        _ => kind.chars().take(1).flat_map(char::to_uppercase).chain(kind.chars().skip(1)).collect(),
    };
    format!("{name}: {}", entries(input).filter_map(part).collect::<Vec<_>>().join("; "))
}

/// Where a record through time comes from, and what it is between its rows.
pub(crate) fn series(entry: &Value) -> String {
    let between = if entry["between"] == "linear" { "interpolated between rows" } else { "held until the next row" };
    let [value, time] = ["value", "time"].map(|key| plain(&entry[key]));
    format!("From {}: {value} at t = {time}, {between}", file_name(&entry["file"]))
}

/// What kind of shape it is, or where it comes from.
pub(crate) fn shape(entry: &Value) -> String {
    match (items(&entry["points"]), entry["closed"] == true) {
        ([], _) => format!("A shape from {}", file_name(&entry["file"])),
        ([point], _) => format!("The point {}", place(point)),
        (points, true) => format!("A polygon through {}", counted(points.len(), "point")),
        (points, false) => format!("A line through {}", counted(points.len(), "point")),
    }
}

/// A path without its folders.
pub(crate) fn file_name(path: &Value) -> &str {
    path.as_str().and_then(|path| path.rsplit(['/', '\\']).next()).unwrap_or_default()
}

/// The keys of a table with their values, as in "transfer 0.05, ambient 20".
fn settings(table: &Value, without: &[&str]) -> String {
    let change = |(state, by): (&String, &Value)| format!("{state} by {}", plain(by));
    let text = |(key, value): (&String, &Value)| match key.as_str() {
        "at" | "to" => format!("{key} {}", place(value)),
        "along" => format!("along {}", plain(value)),
        "change" => format!("changes {}", listed(&Vec::from_iter(entries(value).map(change)))),
        _ => format!("{key} = {}", plain(value)),
    };
    entries(table).filter(|(key, _)| !without.contains(&key.as_str())).map(text).collect::<Vec<_>>().join("; ")
}

/// The changes that a scenario makes, each as "key = value".
pub(crate) fn changes(path: &str, value: &Value) -> Vec<String> {
    match value {
        Value::Object(table) => {
            let dot = if path.is_empty() { "" } else { "." };
            table.iter().flat_map(|(key, value)| changes(&format!("{path}{dot}{key}"), value)).collect()
        }
        _ => vec![format!("{path} = {}", plain(value))],
    }
}

fn uses(text: &str, name: &str) -> bool {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name)
}

/// Whether any formula in a value uses a name.
fn is_used_in(value: &Value, name: &str) -> bool {
    match value {
        Value::String(text) => uses(text, name),
        Value::Array(items) => items.iter().any(|item| is_used_in(item, name)),
        _ => entries(value).any(|(key, value)| key != "name" && is_used_in(value, name)),
    }
}

impl Provenance {
    /// The parts of the model, each with its name in words and its entry in the study.
    fn parts(&self) -> Vec<(String, &Value)> {
        let (pde, mut parts) = (self.section("pde"), Vec::new());
        for (section, key) in
            [("pde", "coefficient"), ("pde", "source"), ("pde", "reaction"), ("risk", "loss"), ("external", "inputs")]
        {
            parts.extend(self.section(section).get(key).map(|value| (format!("the {key}"), value)));
        }
        for (section, key, name) in [
            ("pde", "storage", "the storage"),
            ("pde", "stored", "the amount stored"),
            ("pde", "initial", "the initial state"),
            ("domain", "surfaces", "the surfaces"),
            ("domain", "active", "the active cells"),
            ("pde", "outline", "the outline"),
        ] {
            parts.extend(self.section(section).get(key).map(|value| (name.to_owned(), value)));
        }
        let face = |name: &str| if name == "all" { "the boundary".to_owned() } else { format!("the boundary {name}") };
        parts.extend(entries(&pde["boundary"]).map(|(name, value)| (face(name), value)));
        parts.extend(entries(&pde["regions"]).map(|(name, value)| (format!("the region {name}"), value)));
        parts.extend(entries(&pde["contacts"]).map(|(name, value)| (format!("the contact {name}"), value)));
        let well = |(at, well): (usize, &Value)| {
            well["name"].as_str().map_or_else(|| format!("well {}", at + 1), |name| format!("the well {name}"))
        };
        parts.extend(items(&pde["wells"]).iter().enumerate().map(|entry| (well(entry), entry.1)));
        parts.extend(entries(&self.section("sde")["state"]).map(|(name, value)| (format!("the state {name}"), value)));
        parts.extend(entries(&self.section("sde")["jumps"]).map(|(name, value)| (format!("the jump {name}"), value)));
        parts
    }

    /// The domain, and for a PDE its equation and its time: each with what the study says of it.
    pub fn setting(&self) -> Vec<[String; 2]> {
        let (domain, pde) = (self.section("domain"), self.section("pde"));
        let mut size = items(&domain["size"]).iter().map(plain).collect::<Vec<_>>().join(" × ");
        let mut rows = Vec::new();
        if !size.is_empty() {
            size.extend(self.captions().length_unit().map(|unit| format!(" {unit}")));
            size.extend(self.is_layered().then_some(" in plan"));
            size.extend(self.is_axisymmetric().then_some(", turned about the axis x = 0"));
            rows.push(["domain".to_owned(), size]);
        }
        if pde.is_object() {
            let terms = [
                (pde.get("storage").is_some(), "storage du/dt "),
                (pde.get("stored").is_some(), "d(amount stored)/dt "),
                (true, "− div(coefficient grad u)"),
                (pde.get("reaction").is_some(), " + reaction u"),
                (true, if pde.get("source").is_some() { " = source" } else { " = 0" }),
            ];
            rows.push(["equation".to_owned(), terms.iter().filter(|term| term.0).map(|term| term.1).collect()]);
        }
        let time = |horizon| ["time".to_owned(), format!("from t = 0 to {}", plain(horizon))];
        rows.extend(pde.get("horizon").map(time));
        rows
    }

    /// The parts of the model, each with what the study says of it.
    pub fn model(&self) -> Vec<[String; 2]> {
        let text = |value: &Value| if value.is_object() { settings(value, &["name"]) } else { plain(value) };
        self.parts()
            .into_iter()
            .map(|(name, value)| [name.trim_start_matches("the ").to_owned(), text(value)])
            .collect()
    }

    /// The parts of the model that use a name, directly or through parameters and the means of fields.
    pub fn users_of(&self, name: &str) -> Vec<String> {
        let means = entries(self.section("random")).map(|(name, input)| (name, &input["mean"]));
        let links: Vec<_> =
            entries(self.section("parameters")).chain(means).filter(|link| link.1.is_string()).collect();
        let mut names = vec![name];
        for _ in 0..MOST_LINKS {
            let is_new = |(own, value): &&(&String, &Value)| {
                !names.contains(&own.as_str()) && names.iter().any(|name| is_used_in(value, name))
            };
            let found: Vec<_> = links.iter().filter(is_new).map(|link| link.0.as_str()).collect();
            names.extend(found);
        }
        let is_user = |part: &(String, &Value)| names.iter().any(|name| is_used_in(part.1, name));
        self.parts().into_iter().filter(is_user).map(|part| part.0).collect()
    }

    /// What an input of a sensitivity analysis is, in a few words.
    pub fn role(&self, input: &str) -> Option<String> {
        let entry = &self.section("random")[input];
        let users = self.users_of(input);
        let users = (1..=2).contains(&users.len()).then(|| listed(&users));
        match input {
            _ if entry["type"] == "field" || !entry["per"].is_null() => Some(format!(
                "how {} varies from place to place",
                users.filter(|users| !users.contains(" and ")).unwrap_or("it".into())
            )),
            _ if !entry.is_null() => users.map(|users| format!("an input to {users}")),
            "noise" => Some("the random shocks along a path".to_owned()),
            "market" => Some("the prices of all assets".to_owned()),
            _ => input.contains('+').then(|| "inputs that are correlated".to_owned()),
        }
    }
}
