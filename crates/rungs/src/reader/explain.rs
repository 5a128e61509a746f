//! Leads the errors of the model and the estimator back to their place in the study.

use rungs_estimator::{Error as RunError, Settings};
use rungs_field::FieldError;
use rungs_formula::Formula;
use rungs_pde::{Error as PdeError, ErrorKind, Problem, Site};
use rungs_solver::Error as SolverError;

use super::document::Node;
use super::measurements::MEASUREMENTS;
use super::outputs::OUTPUT;
use super::suggest::did_you_mean;
use crate::{Error, Place, Result, memory};

/// An error that any kind of model can meet, with its place in the study.
pub(super) fn estimator_error(raw: &Node, error: &RunError) -> Error {
    let at = |path: &[&str]| Error::bad_input(error.to_string()).at(raw.locate(path));
    match error {
        RunError::NotFinite { output, .. } => {
            Error::bad_input(error.to_string()).at(given(raw, &["outputs", output], &OUTPUT.alternatives()))
        }
        RunError::Memory { .. } => at(&["estimator", "max_memory"]),
        RunError::NoTolerance { .. }
            if raw.entry("estimator").is_some_and(|table| table.entry("max_seconds").is_some()) =>
        {
            at(&["estimator"])
                .with_help("add tolerance = \"1%\" under [estimator]: `max_seconds` alone does not serve here")
        }
        RunError::NoTolerance { .. } => at(&[if raw.entry("estimator").is_some() { "estimator" } else { "outputs" }])
            .with_help(
                "add tolerance = \"1%\" or max_seconds = 60 under [estimator], or solve once with `rungs solve`",
            ),
        RunError::Unsuited { .. } => {
            at(&["estimator", "method"]).with_help("use method = \"auto\": its error counts the bias that is left")
        }
        RunError::Setting { key, .. } => at(&["estimator", key]),
        _ => Error::failed(error.to_string()),
    }
}

/// The model's own error within one of the estimator, if it is of this type, and the sample that it arose in.
pub fn model_fault<F: std::error::Error + 'static>(error: &RunError) -> Option<(&F, Option<u64>)> {
    match error {
        RunError::Ladder { source, .. } | RunError::Prepare { source, .. } => Some((source.downcast_ref()?, None)),
        RunError::Sample { source, sample, .. } => Some((source.downcast_ref()?, Some(*sample))),
        _ => None,
    }
}

/// An error from a run of a PDE with its place in the study, if the model or the size of a grid is its cause.
pub fn pde_run_error(raw: &Node, settings: &Settings, problem: &Problem, error: &RunError) -> Option<Error> {
    let RunError::Memory { term, needed, budget, .. } = error else {
        return model_fault(error).map(|(fault, _)| pde_error(raw, fault));
    };
    // A forecast cannot fail, so it gives a grid past this limit as one beyond any memory.
    if let Err(fault) = problem.solve_bytes(term.fine().counts())
        && matches!(*fault.kind, ErrorKind::Field(FieldError::TooManyUnequal { .. }))
    {
        return Some(pde_error(raw, &fault));
    }
    let path = match (&settings.finest, &settings.coarsest) {
        (Some(finest), _) if finest == term.fine() => ["estimator", "finest"],
        (_, Some(_)) => ["domain", "cells"],
        _ => ["estimator", "max_memory"],
    };
    Some(too_large(term.fine().counts(), *needed, *budget).at(raw.locate(&path)))
}

/// Refuses a grid on which a single solve would not fit in the memory budget.
pub fn admit_grid(raw: &Node, settings: &Settings, problem: &Problem, cells: &[usize]) -> Result<()> {
    let needed = match problem.solve_bytes(cells) {
        Err(error) if matches!(*error.kind, ErrorKind::Field(FieldError::TooLarge { .. })) => f64::INFINITY,
        needed => needed.map_err(|error| pde_error(raw, &error))?,
    };
    match settings.max_memory {
        Some(budget) if needed > budget as f64 => Err(too_large(cells, needed, budget as f64)),
        _ => Ok(()),
    }
}

fn too_large(cells: &[usize], needed: f64, budget: f64) -> Error {
    let grid = format!("a grid of {cells:?} cells");
    if needed >= u64::MAX as f64 {
        return Error::bad_input(format!("{grid} needs more memory than any machine has")).with_help("use fewer cells");
    }
    let (needed, budget) = (memory::format(needed), memory::format(budget));
    Error::bad_input(format!("{grid} needs {needed} of memory, but the budget is {budget}"))
        .with_help("use fewer cells, or raise `estimator.max_memory` if the machine has more to give")
}

/// An error of a PDE, with its place in the study.
pub fn pde_error(raw: &Node, fault: &PdeError) -> Error {
    let mut message = fault.to_string();
    message.extend(fault.sample.map(|sample| format!(" in sample {sample}")));
    let mut error = match &*fault.kind {
        ErrorKind::Solver { cause, .. } => match cause.downcast_ref() {
            Some(SolverError::TooLargeForDense { .. }) => Error::bad_input(message).with_help("use another solver"),
            Some(SolverError::Stalled { .. }) => Error::failed(message).with_help(
                "double precision may hold too few digits for this sample: narrow the range of the coefficient, or \
                 replace a near-perfect insulator by `domain.active`",
            ),
            _ => Error::failed(message),
        },
        ErrorKind::NoSolution { .. } => Error::failed(message),
        ErrorKind::NoSuchOutlet { name, known } => {
            Error::bad_input(message).with_any_help(did_you_mean(name, known.iter().map(String::as_str)))
        }
        _ => Error::bad_input(message),
    };
    if let Some(place) = place(raw, fault) {
        error = error.at(&fault.span().map_or_else(|| place.clone(), |span| place.within_string(span)));
    }
    error.with_any_help(missing_exp(raw, fault).or_else(|| fault.help())).with_any_help(about_time(raw, fault))
}

fn place<'a>(raw: &'a Node, fault: &PdeError) -> Option<&'a Place> {
    let key_of = |section: &str, name: &str| Some(&raw.find(&[section, name])?.key.place);
    let is_name = matches!(*fault.kind, ErrorKind::BadName | ErrorKind::NameTaken(_));
    Some(match (&fault.site, &*fault.kind) {
        (Site::Size | Site::Origin | Site::Spacing(_), _) if let Some(mesh) = raw.find(&["domain", "mesh"]) => {
            &mesh.place
        }
        (Site::Size, _) => raw.locate(&["domain", "size"]),
        (Site::Origin, _) => raw.locate(&["domain", "origin"]),
        (Site::Spacing(axis), _) => raw.locate(&["domain", "spacing", ["x", "y", "z"].get(*axis)?]),
        (Site::Coarsest, _) => raw.locate(&["domain", "cells"]),
        (Site::Finest, _) => raw.locate(&["estimator", "finest"]),
        (Site::Parameter(name), _) => key_of("parameters", name)?,
        (Site::Random(name), _) => key_of("random", name)?,
        (Site::Observations(name), ErrorKind::RandomMean(_)) => raw.locate(&["random", name, "mean"]),
        (Site::Observations(name), _) => raw.locate(&["random", name, "observations", "file"]),
        (Site::Mean(name), _) => raw.locate(&["random", name, "mean"]),
        (Site::Data(name), _) if is_name => key_of("data", name)?,
        (Site::Data(name), _) => raw.locate(&["data", name, "file"]),
        (Site::Coefficient(_), ErrorKind::Axes { .. }) => raw.locate(&["pde", "coefficient"]),
        (Site::Coefficient(axis), _) => &coefficient(raw, *axis)?.place,
        (Site::Source, _) => raw.locate(&["pde", "source"]),
        (Site::Boundary(face, key), _) => raw.locate(&["pde", "boundary", face.map_or("all", |face| face.name()), key]),
        (Site::Active, _) => raw.locate(&["domain", "active"]),
        (Site::Reaction, _) => raw.locate(&["pde", "reaction"]),
        (Site::Region(name, key), _)
            if name == "outline"
                && let Some(node) = raw.find(&["pde", "outline"]) =>
        {
            node.locate(&[key])
        }
        (Site::Contact(name, key), _) => raw.locate(&["pde", "contacts", name, key]),
        (Site::Key(key), _) => raw.locate(&["pde", key]),
        (Site::Equation, _) => &raw.entry("pde")?.key.place,
        (Site::Axisymmetric, _) => raw.locate(&["domain", "axisymmetric"]),
        (Site::Surfaces(None), _) => raw.locate(&["domain", "surfaces"]),
        (Site::Surfaces(Some(index)), _) => &raw.find(&["domain", "surfaces"])?.items().get(*index)?.place,
        (Site::Region(name, key), _) => raw.locate(&["pde", "regions", name, key]),
        (Site::Well(index, _, key), _) => raw.find(&["pde", "wells"])?.items().get(*index)?.locate(&[key]),
        (Site::Boundaries, _) => raw.locate(&["pde", "boundary"]),
        (Site::Output(name), _) if let Some(node) = misplaced_in(raw.find(&["outputs", name])?, fault) => &node.place,
        (Site::Output(name), _) => given(raw, &["outputs", name], &OUTPUT.alternatives()),
        (Site::Reading(table, _), kind) => {
            let table = raw.entry("measurements")?.items().get(*table)?;
            let is_of_noise = fault.to_string().contains("noise") || matches!(kind, ErrorKind::Formula(_));
            table.locate(&[if is_of_noise { "noise_std" } else { MEASUREMENTS.open(table).chosen().key.name.as_str() }])
        }
        (Site::Solver, _) => raw.locate(&["pde", "solver"]),
        _ => return None,
    })
}

/// The key of an output whose formula has the name that is at fault.
fn misplaced_in<'a>(output: &'a Node, fault: &PdeError) -> Option<&'a Node> {
    let span = fault.span()?;
    let has_name = |text: &str| Formula::parse(text).is_ok_and(|it| it.names().iter().any(|used| used.span == span));
    output.entries().ok()?.iter().find(|entry| entry.text().is_ok_and(has_name))
}

/// The place of whichever of `keys` the table at `path` holds.
fn given<'a>(raw: &'a Node, path: &[&str], keys: &[&str]) -> &'a Place {
    let table = raw.find(path);
    keys.iter().find_map(|key| table?.entry(key)).map_or_else(|| raw.locate(path), |entry| &entry.place)
}

fn coefficient(raw: &Node, axis: Option<usize>) -> Option<&Node> {
    raw.find(&["pde", "coefficient"])?.items().get(axis.unwrap_or(0))
}

/// Advice for a fault that comes of what makes a study transient.
fn about_time(raw: &Node, fault: &PdeError) -> Option<&'static str> {
    let is_transient = raw.find(&["pde", "horizon"]).is_some();
    match (&*fault.kind, &fault.site) {
        (ErrorKind::NoFixedValue, _) if is_transient => {
            Some("only a steady start needs that: give `pde.initial` a value or a formula")
        }
        (ErrorKind::Formula(_), Site::Key("initial")) => Some("for the steady state, write initial = \"steady\""),
        (ErrorKind::Formula(error), _) if error.message.ends_with("`t`") && !is_transient => {
            Some("`t` is the time once [pde] has `storage`, `initial` and `horizon`")
        }
        _ => None,
    }
}

/// Advice for the commonest cause of a negative coefficient: a Gaussian field that is used as it is.
fn missing_exp(raw: &Node, fault: &PdeError) -> Option<String> {
    let (Site::Coefficient(axis), ErrorKind::NotPositive { .. }) = (&fault.site, &*fault.kind) else { return None };
    let text = coefficient(raw, *axis)?.text().ok().filter(|text| !text.contains("exp("))?;
    let formula = Formula::parse(text).ok()?;
    let mut inputs = raw.named("random").iter();
    let field = inputs.find(|input| input.entry("covariance").is_some() && formula.uses(&input.key.name))?;
    Some(format!("a Gaussian field takes any sign; did you mean \"exp({})\"?", field.key.name))
}
