//! A study as it was read, apart from its model.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use rungs_estimator::{Criterion, Error as RunError, Settings, Tolerance};
use rungs_records::Record;
use rungs_report::Command;
use serde_json::{Map, Value, json};

use super::document::Node;
use super::fingerprint::Fingerprint;
use super::inputs::InputFiles;
use super::{arrays, explain, overrides, sections};
use crate::{Array, Error, Place, Result};

/// All of a study but its model: its tree, its files, its settings, and how it was loaded.
#[derive(Clone, Debug)]
pub struct Definition {
    pub raw: Node,
    pub settings: Settings,
    /// What the study or its data holds that has no effect.
    pub warnings: Vec<String>,
    /// The study after its changes, with absolute paths and the defaults that decide the result.
    pub resolved: Map<String, Value>,
    pub fingerprint: Fingerprint,
    /// The data that the caller gave in memory.
    pub arrays: Vec<Array>,
    checksums: BTreeMap<String, String>,
    path: Option<PathBuf>,
    /// The absolute folder that its paths are relative to, since the current one may change.
    folder: PathBuf,
    changes: Vec<String>,
}

/// A study before it is read: its tree, where that came from, and the changes that have been made to it.
pub struct Draft {
    raw: Node,
    path: Option<PathBuf>,
    folder: PathBuf,
    changes: Vec<String>,
    arrays: Vec<Array>,
    warnings: Vec<String>,
}

impl Draft {
    /// Parses the `text` of a study, which is that of the file at any `path`.
    pub fn parse(text: &Place, path: Option<&Path>) -> Result<Self> {
        let folder = path.and_then(Path::parent).unwrap_or(Path::new("")).to_owned();
        let (changes, arrays, warnings) = Default::default();
        Ok(Self { raw: Node::parse(text)?, path: path.map(Path::to_owned), folder, changes, arrays, warnings })
    }

    /// Parses a study that is given as JSON. Its errors point into the same study as TOML.
    pub fn from_json(study: &Map<String, Value>) -> Result<Self> {
        let text =
            toml::to_string(study).map_err(|error| Error::bad_input(format!("the study is no TOML: {error}")))?;
        Self::parse(&Place::in_file("study", text), None)
    }

    /// Makes `changes` as `--set` does, and gives each of the `arrays` to its entry of `[data]`.
    pub fn change(mut self, changes: &[String], arrays: &[Array]) -> Result<Self> {
        for array in arrays {
            arrays::forget_file(&mut self.raw, array);
        }
        for change in changes {
            self.warnings.extend(overrides::apply(&mut self.raw, change)?);
        }
        self.changes.extend_from_slice(changes);
        for array in arrays {
            arrays::give(&mut self.raw, array)?;
            self.arrays.retain(|earlier| earlier.name != array.name);
            self.arrays.push(array.clone());
        }
        Ok(self)
    }

    /// Holds the tree to the keys of a study file.
    pub fn checked(self) -> Result<Self> {
        sections::check(&self.raw).map(|()| self)
    }

    /// Has `read_model` read the model and the settings.
    pub fn read<M>(
        self,
        read_model: impl FnOnce(&Node, &mut InputFiles, &mut Vec<String>) -> Result<(M, Settings)>,
    ) -> Result<(Definition, M)> {
        let Self { raw, path, folder, changes, arrays, mut warnings } = self;
        let mut files = InputFiles::new(&folder).with_arrays(&arrays);
        let (model, settings) = read_model(&raw, &mut files, &mut warnings)?;
        let (resolved, checksums) = (resolve(raw.clone(), &files, &settings), files.checksums());
        let fingerprint = Fingerprint::of(&raw, &settings, &files, &checksums);
        let (folder, arrays) = (std::path::absolute(folder.join(".")).unwrap_or(folder), files.arrays_read());
        let definition =
            Definition { raw, settings, warnings, resolved, fingerprint, arrays, checksums, path, folder, changes };
        Ok((definition, model))
    }
}

impl Definition {
    /// The study as it stands, to be changed further.
    pub fn draft(&self) -> Draft {
        let Self { raw, path, folder, changes, arrays, .. } = self.clone();
        Draft { raw, path, folder, changes, arrays, warnings: Vec::new() }
    }

    /// The definition of the same study with another tree, whose model `read_model` reads. Its record stays that of this one.
    pub fn with_tree<M>(
        &self,
        raw: Node,
        read_model: impl FnOnce(&Node, &mut InputFiles) -> Result<(M, Settings)>,
    ) -> Result<(Self, M)> {
        let (model, settings) = read_model(&raw, &mut InputFiles::new(&self.folder).with_arrays(&self.arrays))?;
        Ok((Self { raw, settings, ..self.clone() }, model))
    }

    /// Warns of each file whose checksum is not the one that a result has `recorded`.
    pub fn warn_of_changed_files(&mut self, recorded: &BTreeMap<String, String>) {
        let changed = self.checksums.iter().filter_map(|(path, now)| {
            let was = recorded.get(path).filter(|was| *was != now)?;
            Some(format!("{path} has changed since the result was recorded: its checksum was {was}, and is now {now}"))
        });
        self.warnings.splice(0..0, changed);
    }

    /// The name of the study's file; or, for a study that a result records, of that result's folder.
    pub fn name(&self) -> String {
        let path = self.path.as_deref().unwrap_or(Path::new("study"));
        let is_recorded = path.file_name().and_then(|name| Command::of_file(name.to_str()?)).is_some();
        let folder = path.parent().and_then(Path::file_name).filter(|_| is_recorded);
        folder.or(path.file_stem()).unwrap_or_default().to_string_lossy().into_owned()
    }

    /// Where the study's outputs stand in an estimate, which has the `model_outputs` and then the statistics; and which
    /// of those positions is the first to have a tolerance, or 0 if none has.
    pub fn output_order(&self, model_outputs: &[String]) -> (Vec<usize>, usize) {
        let (names, written) = (self.settings.names(model_outputs.into()), self.raw.named("outputs"));
        let mut order: Vec<_> = (0..names.len()).collect();
        order.sort_by_key(|&at| written.iter().position(|entry| entry.key.name == names[at]).unwrap_or(usize::MAX));
        let Settings { tolerance, output_tolerances, .. } = &self.settings;
        let own = |at: usize| output_tolerances.iter().find(|(name, _)| *name == names[at]).map(|(_, own)| own);
        let leading = order.iter().copied().find(|&at| own(at).unwrap_or(tolerance) != &Tolerance::None);
        (order, leading.unwrap_or(0))
    }

    /// The name of the first output that has a tolerance.
    pub fn leading_output(&self, model_outputs: Vec<String>) -> String {
        let (_, leading) = self.output_order(&model_outputs);
        self.settings.names(model_outputs).into_iter().nth(leading).unwrap_or_default()
    }

    /// Whether an output is listed in the study, and is taken in no scenario.
    pub fn is_own_output(&self, name: &str) -> bool {
        self.raw.find(&["outputs", name]).is_some_and(|output| output.entry("scenario").is_none())
    }

    /// The record of a result. Its warnings are why the work stopped short, then the study's, then the work's `own`.
    pub fn record<T>(&self, result: T, stop: Option<impl Display>, own: impl IntoIterator<Item = String>) -> Record<T> {
        let warnings = stop.iter().map(ToString::to_string).chain(self.warnings.clone()).chain(own).collect();
        rungs_records::record(result, self.settings.seed, warnings, self.resolved.clone(), self.checksums.clone())
    }

    /// An error of the estimator with its place in the study, or as the model has `explained` it. If a sample failed,
    /// the error gives the command that replays it.
    pub fn explain(&self, error: &RunError, explained: Option<Error>) -> Error {
        let explained = explained.unwrap_or_else(|| explain::estimator_error(&self.raw, error));
        let (RunError::Sample { term, sample, .. } | RunError::NotFinite { term, sample, .. }) = error else {
            return explained;
        };
        let replay = self.path.as_ref().filter(|_| self.arrays.is_empty()).and_then(|path| {
            let path = path.to_string_lossy();
            let path = if path.starts_with('-') { format!("./{path}") } else { path.into_owned() };
            let (term, sample) = (term.to_string(), sample.to_string());
            let words = ["rungs", "solve", &path, "--term", &term, "--sample", &sample].into_iter();
            shlex::try_join(words.chain(self.changes.iter().flat_map(|change| ["--set", change]))).ok()
        });
        let help = replay.map(|command| format!("to see this sample alone: {command}"));
        explained.in_sample(term.clone(), *sample).with_any_help(help)
    }
}

fn resolve(mut raw: Node, files: &InputFiles, settings: &Settings) -> Map<String, Value> {
    files.anchor(&mut raw);
    let mut study = raw.to_json();
    study["estimator"]["seed"] = json!(settings.seed);
    if let Criterion::Confidence(confidence) = settings.criterion {
        study["estimator"]["confidence"] = json!(confidence);
    }
    study.as_object().cloned().unwrap_or_default()
}
