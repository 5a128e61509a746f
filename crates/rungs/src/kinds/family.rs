//! A study's model with those of its scenarios and derivatives.

use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

use rungs_analysis::Recipe;
use rungs_estimator::Settings;
use rungs_records::{Kind, Solve};

use super::{StudyModel, pde};
use crate::job::{Job, Variants};
use crate::reader::{self, InputFiles, Node, variants};
use crate::{Error, Realisation, Result};

/// The time that reading may take under any budget, so that a result or a checkpoint can still be shown.
const LEAST_READING_SECONDS: f64 = 0.6;

/// A variant's model, and what tells it from the study's own.
type Member = (Arc<dyn StudyModel>, String);

/// The variants of a study, its own first; and the recipe for its outputs.
#[derive(Clone, Debug)]
pub struct Family {
    members: Vec<Member>,
    recipe: Option<Arc<Recipe>>,
}

/// Reads the model of whichever kind a plain study is.
fn read_member(
    raw: &Node,
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<(Arc<dyn StudyModel>, Settings)> {
    fn shared<E: StudyModel>((model, settings): (E, Settings)) -> (Arc<dyn StudyModel>, Settings) {
        (Arc::new(model), settings)
    }
    match Kind::of_study(|section| raw.entry(section).is_some()) {
        Kind::External => reader::external::read(raw, warnings).map(shared),
        Kind::Risk => reader::risk::read(raw, inputs, warnings).map(shared),
        Kind::Sde => reader::sde::read(raw, warnings).map(shared),
        Kind::Function => unreachable!("a study has no key `function`"),
        Kind::Pde => pde::Pde::read(raw, inputs, warnings).map(shared),
    }
}

/// An error of a variant, which says so.
fn in_variant(error: Error, words: &str) -> Error {
    error.with_any_help((!words.is_empty()).then(|| format!("this arose {words}")))
}

/// The members, made to take the same random number for the same purpose.
fn on_common_randomness(members: &[Member], raw: &Node) -> Result<Vec<Member>> {
    let family: Vec<_> = members.iter().map(|(model, _)| &**model as &dyn Any).collect();
    let drawn = members[0].0.random_numbers(raw);
    let align = |(model, words): &Member| {
        if model.random_numbers(raw) != drawn {
            let error = Error::bad_input(format!("a `per` input has other zones {words}, and all share their draws"));
            return Err(error
                .at(raw.locate(&["random"]))
                .with_help("keep at least one cell of each zone, and add none"));
        }
        let aligned = model.among(&family, raw).map_err(|error| in_variant(error, words))?;
        Ok((aligned.unwrap_or_else(|| model.clone()), words.clone()))
    };
    members.iter().map(align).collect()
}

impl Family {
    pub fn read(raw: &Node, inputs: &mut InputFiles, warnings: &mut Vec<String>) -> Result<(Self, Settings)> {
        let (raw, _) = &reader::maps::split(raw)?;
        let Some(variants::Variants { studies, recipe }) = variants::split(raw, warnings)? else {
            let (model, settings) = read_member(raw, inputs, warnings)?;
            return Ok((Self { members: vec![(model, String::new())], recipe: None }, settings));
        };
        let (mut members, mut settings) = (Vec::new(), None);
        for (study, words) in studies {
            let mut own = Vec::new();
            let (model, read) = read_member(&study, inputs, &mut own).map_err(|error| in_variant(error, &words))?;
            own.retain(|warning| !warnings.contains(warning));
            warnings.append(&mut own);
            members.push((model, words));
            settings.get_or_insert(read);
        }
        let members = on_common_randomness(&members, raw)?;
        let mut settings = settings.expect("the study is its own first variant");
        variants::restore_outputs(raw, &mut settings)?;
        let needs_laws = !recipe.is_affine() || !settings.statistics.is_empty();
        let family = Self { members, recipe: Some(Arc::new(recipe)) };
        Ok((if needs_laws { family.plain() } else { family }, settings))
    }

    /// As [`read`](Self::read), but gives up once the study's time budget has passed since any `start`.
    pub fn read_in_time(
        start: Option<Instant>,
        raw: &Node,
        inputs: &mut InputFiles,
        warnings: &mut Vec<String>,
    ) -> Result<(Self, Settings)> {
        let Some((budget, start)) = reader::max_seconds(raw)?.zip(start) else {
            return Self::read(raw, inputs, warnings);
        };
        let is_over = || start.elapsed().as_secs_f64() >= budget.max(LEAST_READING_SECONDS);
        rungs_halt::unless(is_over, || Self::read(raw, inputs, warnings)).unwrap_or_else(|| {
            let error = Error::out_of_time("the time budget ran out while the study was set up, before any sample");
            Err(error.at(raw.locate(&["estimator", "max_seconds"])).with_help("allow more time"))
        })
    }

    /// The same, with samples that have their outputs' laws.
    pub fn plain(mut self) -> Self {
        self.members.iter_mut().for_each(|(model, _)| *model = model.plain().unwrap_or_else(|| model.clone()));
        self
    }

    /// The study's own model.
    pub fn own(&self) -> &dyn StudyModel {
        &*self.members[0].0
    }

    /// The names of the outputs, without the study's statistics.
    pub fn outputs(&self) -> Vec<String> {
        self.recipe.as_ref().map_or_else(|| self.own().outputs(), |recipe| recipe.names())
    }

    pub fn variants(&self) -> Variants<'_> {
        Variants {
            members: self.members.iter().map(|(model, _)| &**model as &dyn Any).collect(),
            recipe: self.recipe.as_deref(),
        }
    }

    /// One realisation of every variant on the level of the study's own, which alone writes files; and a sentence on that.
    pub fn solve(&self, job: &mut Job, asked: &Realisation) -> Result<(Solve, String)> {
        let (mut solve, text) = self.own().solve(job, asked)?;
        let Some(recipe) = &self.recipe else { return Ok((solve, text)) };
        let mut same = Realisation { sample: asked.sample, term: asked.term.clone(), ..Realisation::default() };
        same.size = Some(self.own().level(job, asked)?.fine().counts().to_vec()).filter(|_| asked.term.is_none());
        let (folder, fields) = (job.folder.take(), job.fields.take());
        let values = |solve: &Solve| solve.outputs.values().map(|output| output.value).collect();
        let mut members = vec![values(&solve)];
        for (model, words) in &self.members[1..] {
            members.push(values(&model.solve(job, &same).map_err(|error| in_variant(error, words))?.0));
        }
        (job.folder, job.fields) = (folder, fields);
        let outputs = recipe.names().into_iter().zip(recipe.combine(&members)).collect();
        solve.outputs = rungs_records::solve(outputs, solve.size.clone(), None, 0, 0.0).outputs;
        Ok((solve, text))
    }
}
