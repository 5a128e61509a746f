//! `rungs init`: a commented study to start from.

use std::fs::{self, OpenOptions};
use std::io::{ErrorKind, Write};
use std::path::Path;

use super::reply::Reply;
use crate::{Error, Result};

/// A study to start from.
#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
pub enum Template {
    /// Flow through a 3D block of rock with a random permeability field
    #[default]
    #[value(alias = "flow-cell")]
    Flow,
    /// A 2D aquifer between two rivers, in field units
    Aquifer,
    /// Wells in an unconfined aquifer beside a river, with a travel time and a capture zone
    Wellfield,
    /// A 2D plate with a few uncertain numbers and no field
    Heat,
    /// A chip on a heat sink, and its hottest point through a burst of power
    Chip,
    /// A 1D rod with a known answer
    Rod,
    /// Options on a share whose price follows an SDE
    #[value(alias = "options")]
    Sde,
    /// Value-at-risk and expected shortfall by nested simulation
    #[value(alias = "nested-loss")]
    Risk,
    /// A simulator of your own, served over UM-Bridge
    #[value(alias = "umbridge")]
    External,
}

impl Template {
    fn text(self) -> &'static str {
        match self {
            Self::Flow => include_str!("../templates/flow.toml"),
            Self::Aquifer => include_str!("../templates/aquifer.toml"),
            Self::Wellfield => include_str!("../templates/wellfield.toml"),
            Self::Chip => include_str!("../templates/chip.toml"),
            Self::Heat => include_str!("../templates/heat.toml"),
            Self::Rod => include_str!("../templates/rod.toml"),
            Self::Sde => include_str!("../templates/sde.toml"),
            Self::Risk => include_str!("../templates/risk.toml"),
            Self::External => include_str!("../templates/external.toml"),
        }
    }
}

pub fn write(template: Template, folder: &Path, overwrite: bool) -> Result<Reply> {
    let path = folder.join("study.toml");
    let unwritable = |error| Error::bad_input(format!("cannot write {}: {error}", path.display()));
    fs::create_dir_all(folder).map_err(unwritable)?;
    let opened = OpenOptions::new().write(true).create(true).truncate(true).create_new(!overwrite).open(&path);
    let mut file = opened.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Error::bad_input(format!("{} already exists", path.display()))
            .with_help("write elsewhere with --out DIR, or overwrite it with --force"),
        _ => unwritable(error),
    })?;
    file.write_all(template.text().as_bytes()).map_err(unwritable)?;

    let name = path.to_string_lossy();
    let argument = if name.starts_with('-') { format!("./{name}") } else { name.to_string() };
    let quoted = shlex::try_quote(&argument).unwrap_or_default();
    let text = format!("Wrote {name}. Edit it, or run it as it is:\n  rungs run {quoted}\n");
    Ok(Reply::new(text, serde_json::json!({ "format": crate::records::FORMAT, "file": name })))
}
