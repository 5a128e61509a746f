//! The text of a study, from a file as editors really save it or from an earlier result.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::{Error, Place, Result};

/// Far above any real study, and small enough that a data file given by mistake is refused at once.
const MAX_BYTES: u64 = 4 << 20;

/// The text of a study, and the checksums that a result records for its files, by their absolute paths.
type StudyText = (Place, BTreeMap<String, String>);

pub fn read(path: &Path) -> Result<StudyText> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)).map_err(|error| {
        Error::bad_input(format!("cannot read the study {name}: {error}"))
            .with_help("a study is a TOML file; `rungs init` writes one to start from")
    })?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::bad_input(format!("{name} is over {} MiB, too large for a study", MAX_BYTES >> 20))
            .with_help("arrays go in a file of their own, named under [data]"));
    }
    let Some(text) = rungs_io::decode_text(bytes) else {
        return Err(Error::bad_input(format!("{name} is not a text file")).with_help("a study is a TOML file"));
    };
    // No TOML document starts with a brace.
    if text.trim_start().starts_with('{') {
        recorded_study(&name, &text)
    } else {
        Ok((Place::in_file(name, text), BTreeMap::new()))
    }
}

/// The study that a `result.json` records, as TOML.
fn recorded_study(name: &str, text: &str) -> Result<StudyText> {
    let refuse = |why: String| {
        Error::bad_input(format!("{name} is neither a TOML study nor a result.json that records one: {why}"))
    };
    let result: serde_json::Value = serde_json::from_str(text).map_err(|error| refuse(error.to_string()))?;
    let study = result.get("study").filter(|s| s.is_object()).ok_or_else(|| refuse("it has no `study`".into()))?;
    let text = toml::to_string(study).map_err(|error| refuse(error.to_string()))?;
    let checksums = result["checksums"].as_object().into_iter().flatten();
    let checksums = checksums.filter_map(|(path, checksum)| Some((path.clone(), checksum.as_str()?.to_owned())));
    Ok((Place::in_file(format!("{name} (its study as TOML)"), text), checksums.collect()))
}
