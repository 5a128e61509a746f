//! A field's table as the study wrote it, and as a fit would rewrite it.

use rungs_records::FittedField;
use rungs_report::numbers::brief;
use serde_json::Value;

use crate::reader::Node;
use crate::summary::mean_digits;

/// The keys of `[random.NAME]`, which the reader has checked.
pub(super) struct FieldKeys(Value);

impl FieldKeys {
    pub fn of(raw: &Node, name: &str) -> Self {
        Self(raw.find(&["random", name]).map(Node::to_json).unwrap_or_default())
    }

    pub fn covariance(&self) -> &str {
        self.0["covariance"].as_str().unwrap_or_default()
    }

    /// The numbers of a key that holds none, one or a list.
    pub fn numbers(&self, key: &str) -> Vec<f64> {
        let value = &self.0[key];
        value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().filter_map(Value::as_f64).collect()
    }

    /// The table with the fitted values, less its observations. The fit's mean may be an offset to the study's formula.
    pub fn toml(&self, name: &str, fitted: &FittedField, is_offset: bool) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let lengths: Vec<_> = fitted.length.value.iter().map(|&length| brief(length, 3)).collect();
        let length = if let [one] = &lengths[..] { one.clone() } else { format!("[{}]", lengths.join(", ")) };
        let (mean, variance) = (fitted.mean.value, fitted.variance.value);
        let mean = match self.0["mean"].as_str().filter(|_| is_offset) {
            Some(formula) => {
                let sign = if mean < 0.0 { '-' } else { '+' };
                quoted(&format!("({formula}) {sign} {}", brief(mean.abs(), mean_digits(fitted))))
            }
            None => brief(mean, mean_digits(fitted)),
        };
        // A study may not have both of these keys.
        let (spread, size) = if self.0["std"].is_null() { ("variance", variance) } else { ("std", variance.sqrt()) };
        let new =
            [("length", length), (spread, brief(size, 3)), ("nugget", brief(fitted.nugget.value, 3)), ("mean", mean)];

        let is_kept = |(key, _): &(&String, &Value)| *key != "observations" && new.iter().all(|new| new.0 != *key);
        let kept = self.0.as_object().into_iter().flatten().filter(is_kept);
        let kept = kept.filter_map(|(key, value)| Some(format!("{key} = {}\n", toml::Value::try_from(value).ok()?)));
        let lines: String = kept.chain(new.iter().map(|(key, value)| format!("{key} = {value}\n"))).collect();
        let is_bare = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        format!("[random.{}]\n{lines}", if is_bare { name.to_owned() } else { quoted(name) })
    }
}
