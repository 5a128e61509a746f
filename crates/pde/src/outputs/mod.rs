//! The fourth layer: the functionals of a solution that a run estimates.
//!
//! A kind of output is a file that implements [`Functional`](functional::Functional), and a row of [`OUTPUT_KINDS`].

mod average;
mod capture;
mod contour;
mod extremum;
mod field;
mod flow;
mod flux;
mod formula;
mod functional;
mod integral;
mod list;
mod point;
mod reading;
mod request;
mod space;
mod tracing;
mod travel;

pub(crate) use self::functional::{NamedOutput, Randomness, SolvedBatch};
pub(crate) use self::list::{DiscreteOutputs, OutputValues};
pub use self::reading::{Measured, Measurement};
pub(crate) use self::reading::{NoiseStd, Reading};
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
        key: OutputKey::new("point", ArgumentType::Point, "u, or a `value`, at that point."),
        options: &[OutputKey::new("value", ArgumentType::Formula, "With `point`: a formula that may also use `u` and its gradient.").or("`u`")],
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
            ArgumentType::Word(&["mean"]),
            "The map of the mean flux, -`coefficient` grad u, as a vector in each cell. It has no tolerance but its own.",
        ),
        options: &[],
        build: flow::build,
    },
    OutputKind {
        key: OutputKey::new("maximum", ArgumentType::Formula, "The greatest value of a formula that may also use `u` and its gradient."),
        options: &[WHERE],
        build: extremum::build,
    },
    OutputKind {
        key: OutputKey::new("minimum", ArgumentType::Formula, "The least value of such a formula."),
        options: &[WHERE],
        build: extremum::build,
    },
    OutputKind {
        key: OutputKey::new(
            "travel_time",
            ArgumentType::Point,
            "The time that a particle takes from that point to a well, a region or a face, in a steady flow.",
        ),
        options: &[
            POROSITY,
            WITHIN,
            OutputKey::new(
                "weak_sinks",
                ArgumentType::Word(&["stop", "pass"]),
                "With `travel_time`: whether a region that takes only some of a cell's water stops the particle. MODFLOW \
                 lets it pass.",
            )
            .or("`stop`"),
        ],
        build: travel::build,
    },
    OutputKind {
        key: OutputKey::new(
            "capture",
            ArgumentType::Name,
            "The map of the probability that the water at each place reaches that well, region or face, in a steady flow. \
             Beside other outputs it has no tolerance but its own.",
        ),
        options: &[POROSITY, WITHIN],
        build: capture::build,
    },
];

const WHERE: OutputKey = OutputKey::new(
    "where",
    ArgumentType::Formula,
    "With `maximum` or `minimum`: only places at which this is not 0 count. It may use nothing random.",
)
.or("the active domain");
const POROSITY: OutputKey = OutputKey::new(
    "porosity",
    ArgumentType::Formula,
    "The share of the volume through which the water moves; beside a transmissivity, that times the saturated thickness. \
     It may use `u`.",
)
.or("required with `travel_time` and `capture`");
const WITHIN: OutputKey = OutputKey::new(
    "within",
    ArgumentType::Formula,
    "The longest time that counts. It caps a `travel_time`, and limits a `capture`.",
)
.or("none, and a particle that never arrives is an error");

/// The keys that say when an output of a transient problem is taken. Every kind but a `formula` has them.
pub const TIMING_KEYS: &[OutputKey] = &[
    OutputKey::new("time", ArgumentType::Formula, "In a transient PDE: when the output is taken.").or("the horizon"),
    OutputKey::new(
        "cumulative",
        ArgumentType::Flag,
        "Whether it is summed over time until then, as a flow is to a volume.",
    )
    .or("`false`"),
];
