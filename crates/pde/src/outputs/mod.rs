//! The fourth layer: the functionals of a solution that a run estimates.
//!
//! A kind of output is a file that implements [`Functional`](functional::Functional), and a row of [`OUTPUT_KINDS`].

mod average;
mod contour;
mod field;
mod flow;
mod flux;
mod formula;
mod functional;
mod integral;
mod list;
mod point;
mod request;
mod space;

pub(crate) use self::functional::{NamedOutput, Randomness, SolvedBatch};
pub(crate) use self::list::{DiscreteOutputs, OutputValues};
pub(crate) use self::request::OutputRequest;
pub use self::request::{Argument, ArgumentType, Output, OutputKey, OutputKind};
pub(crate) use self::space::{MapKind, MapSpace};

/// Every kind of output. A study's reader, its schema and the manual's table of keys all follow from this.
pub const OUTPUT_KINDS: &[OutputKind] = &[
    OutputKind {
        key: OutputKey::new(
            "flux",
            ArgumentType::Name,
            "The total flow out through that face, region or well. A face's includes that of any region on it.",
        ),
        options: &[],
        build: flux::build,
    },
    OutputKind {
        key: OutputKey::new("point", ArgumentType::Point, "u at that point."),
        options: &[],
        build: point::build,
    },
    OutputKind {
        key: OutputKey::new(
            "integral",
            ArgumentType::Formula,
            "The integral over the domain of a formula that may also use `u`.",
        ),
        options: &[],
        build: integral::build,
    },
    OutputKind {
        key: OutputKey::new("average", ArgumentType::Formula, "The average of a formula that may also use `u`."),
        options: &[OutputKey {
            default: Some("the active domain"),
            ..OutputKey::new("over", ArgumentType::Name, "The face or the region whose active part is averaged over.")
        }],
        build: average::build,
    },
    OutputKind {
        key: OutputKey::new(
            "formula",
            ArgumentType::Formula,
            "A formula of the parameters, the random numbers and the outputs above it, sample by sample. It can use no \
             field. In an SDE it may use the final states, `t`, and `average(X)`, `minimum(X)` and `maximum(X)` of a \
             state's path.",
        ),
        options: &[],
        build: formula::build,
    },
    OutputKind {
        key: OutputKey::new(
            "field",
            ArgumentType::Formula,
            "The map of the mean of a formula that may also use `u`. Its value and its error are root mean squares over \
             the domain. No formula can use it.",
        ),
        options: &[],
        build: field::build,
    },
    OutputKind {
        key: OutputKey::new(
            "flow",
            ArgumentType::Word("mean"),
            "The map of the mean flux, -`coefficient` grad u, as a vector in each cell. It has no tolerance but its own.",
        ),
        options: &[],
        build: flow::build,
    },
];
