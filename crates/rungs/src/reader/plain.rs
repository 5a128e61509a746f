//! The study that `sample` and `sensitivity` work on: its outputs are the numbers of one sample.

use rungs_sde::nested::LOSS;

use super::document::Node;
use super::maps::is_map;
use super::statistics::is_statistic;
use super::variants::{fix_levels, value_of};
use crate::Result;

/// The study without its statistics and maps, on levels that do not adapt, and with a last output for each of `inputs`.
pub fn plain_study(raw: &Node, inputs: &[String], warnings: &mut Vec<String>) -> Result<Node> {
    let (mut study, place) = (raw.clone(), raw.locate(&["outputs"]));
    let outputs = study.named_mut("outputs").expect("a study has outputs");
    outputs.retain(|entry| !is_statistic(entry) && !is_map(entry));
    if raw.entry("risk").is_some() && raw.find(&["outputs", LOSS]).is_none() {
        let mut loss = value_of(raw, LOSS, place);
        LOSS.clone_into(&mut loss.key.name);
        outputs.push(loss);
    }
    outputs.extend(inputs.iter().map(|name| value_of(raw, name, place)));
    if outputs.is_empty() {
        let error = crate::Error::bad_input("the study has no output that is a number in each sample").at(place);
        return Err(error.with_help("add one, such as mean = { average = \"u\" }"));
    }
    fix_levels(&mut study, warnings)?;
    Ok(study)
}
