//! Arrays in memory, as entries of `[data]` whose `file` is the array's label.

use super::document::{Node, Value};
use super::overrides;
use crate::{Array, Place, Result};

/// The keys that say how one file is laid out, and would misread an array that replaces it.
const OF_A_FILE: [&str; 6] = ["file", "array", "cells", "axes", "realisation", "flip"];

/// Removes any file from the entry that `array` is for.
pub(super) fn forget_file(study: &mut Node, array: &Array) {
    if names_a_file(study, array)
        && let Some(entry) = study.named_mut("data").into_iter().flatten().find(|entry| entry.key.name == array.name)
        && let Some(keys) = entry.entries_mut()
    {
        keys.retain(|key| !OF_A_FILE.contains(&key.key.name.as_str()));
    }
}

/// Makes `array` the values of its entry, which is added if need be.
pub(super) fn give(study: &mut Node, array: &Array) -> Result<()> {
    if names_a_file(study, array) {
        return Err(array.beside_a_file());
    }
    let place = Place::in_file("array", array.label());
    overrides::put(study, &["data", &array.name, "file"], Value::Text(array.label()), &place)
}

fn names_a_file(study: &Node, array: &Array) -> bool {
    study.find(&["data", &array.name, "file"]).is_some_and(|file| file.text().ok() != Some(&array.label()))
}
