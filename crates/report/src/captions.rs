//! What a study says only to be shown: its title, and the labels and units of its outputs.

use serde_json::{Map, Value};

/// The keys that make an output a map.
const MAP_KEYS: [&str; 3] = ["field", "flow", "capture"];

/// The title, labels and units in a record's study. Each is one line of text.
#[derive(Clone, Copy, Debug)]
pub struct Captions<'a>(pub &'a Map<String, Value>);

impl<'a> Captions<'a> {
    /// The study's title.
    pub fn title(self) -> Option<String> {
        line(self.0.get("title")?)
    }

    /// An output's label.
    pub fn label(self, output: &str) -> Option<String> {
        line(&self.entry(output)["label"])
    }

    /// An output's label, or else its name.
    pub(crate) fn label_or_name(self, output: &str) -> String {
        self.label(output).unwrap_or_else(|| output.to_owned())
    }

    /// An output's unit. A quantile, a shortfall or a standard deviation has that of the output which it is of.
    pub fn unit(self, output: &str) -> Option<String> {
        let entry = self.entry(output);
        let of = entry["of"].as_str().filter(|_| !entry["quantile"].is_null() || !entry["shortfall"].is_null());
        line(&entry["unit"]).or_else(|| line(&self.entry(of.or(entry["std"].as_str())?)["unit"]))
    }

    /// A number that is already written, with an output's unit after it.
    pub fn with_unit(self, number: &str, output: &str) -> String {
        self.unit(output).map_or_else(|| number.to_owned(), |unit| format!("{number} {unit}"))
    }

    /// What the number of a derivative or of a map is, which would otherwise be taken for a mean.
    pub fn unlike_a_mean(self, output: &str) -> Option<String> {
        let entry = self.entry(output);
        let derivative = || Some(format!("derivative of {} by {}", line(&entry["of"])?, line(&entry["derivative"])?));
        derivative().or_else(|| self.is_map(output).then(|| "root mean square of the map".to_owned()))
    }

    /// Whether an output has a value at each place.
    pub(crate) fn is_map(self, output: &str) -> bool {
        let entry = self.entry(output);
        let of = entry["of"].as_str().or(entry["std"].as_str()).map(|of| self.entry(of));
        [entry].into_iter().chain(of).any(|entry| MAP_KEYS.iter().any(|key| !entry[key].is_null()))
    }

    /// The unit of the coordinates.
    pub(crate) fn length_unit(self) -> Option<String> {
        line(&self.0.get("domain")?["unit"])
    }

    /// An output's entry in the study, or null.
    pub(crate) fn entry(self, output: &str) -> &'a Value {
        self.0.get("outputs").map_or(&Value::Null, |outputs| &outputs[output])
    }
}

/// A name with its unit, for an axis or a caption.
pub(crate) fn headed(name: &str, unit: Option<String>) -> String {
    unit.map_or_else(|| name.to_owned(), |unit| format!("{name} ({unit})"))
}

/// Text that is not blank, without the characters that would steer a terminal.
fn line(value: &Value) -> Option<String> {
    Some(value.as_str()?.replace(char::is_control, " ").trim().to_owned()).filter(|text| !text.is_empty())
}
