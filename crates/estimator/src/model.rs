//! The [`Model`] trait: what an estimator needs from the problem that it samples.

use serde::{Deserialize, Serialize};

use crate::{ModelError, Resolution, SimdBatch, Term};

/// A random problem that can be evaluated at many resolutions.
///
/// A sample's outputs must depend on the term and its noise alone: not on the other lanes, nor on what the workspace
/// was used for before. The outputs at a resolution must have the same law in every term that holds it.
pub trait Model: Sync {
    /// What is set up once for a term and shared by all threads.
    type Plan: Send + Sync;
    /// One thread's scratch memory for a term.
    type Workspace: Send;

    /// The names of the outputs.
    fn outputs(&self) -> Vec<String>;

    /// Whether an output may differ from sample to sample. Saying that it cannot spares the search for a rare event
    /// that an output stuck at 0 or 1 otherwise calls for.
    fn is_random(&self, _output: usize) -> bool {
        true
    }

    /// Whether a rare sample may take a branch that the others do not, as one with an `if` or a `max` of something
    /// random may. Saying that it cannot spares the cheap samples with which a run otherwise looks for one before it
    /// ends.
    fn may_switch(&self) -> bool {
        true
    }

    /// Whether the model is accurate only near some values of its outputs, as one with adaptive inner sampling is.
    ///
    /// The terms that it prepares then carry those [thresholds](Term::thresholds), and no statistic is smoothed. All
    /// the terms of an estimate have the same ones; as a quantile is found they change, and the terms are prepared
    /// anew.
    fn focuses(&self) -> bool {
        false
    }

    /// Makes an output a vector, whose error is controlled in the norm √(Σ weight · entry²): these are the weights of
    /// its entries in a term. Its samples go to [`SimdBatch::add_vector`].
    fn vector_weights(&self, _output: usize, _term: &Term) -> Option<Vec<f64>> {
        None
    }

    /// The inner product of two values of a vector output, each with its term. The default serves a vector whose
    /// entries mean the same in every term.
    fn inner_product(&self, output: usize, a: (&Term, &[f64]), b: (&Term, &[f64])) -> f64 {
        assert_eq!(a.1.len(), b.1.len(), "a vector whose length changes needs its own `inner_product`");
        let weights = self.vector_weights(output, a.0).unwrap_or_default();
        a.1.iter().zip(b.1).zip(weights).map(|((a, b), weight)| a * b * weight).sum()
    }

    /// Whether each count of a resolution can be refined by itself, as the cells along an axis can. The multi-index
    /// methods then sample [mixed differences](Term::mixed) of the counts on the ladder.
    fn has_axes(&self) -> bool {
        false
    }

    /// Whether mixed differences may well need less work than levels, so that [`Auto`](crate::Method::Auto) should try
    /// them.
    #[doc(hidden)]
    fn may_gain_by_axes(&self) -> bool {
        true
    }

    /// Resolutions whose mesh sizes fall strictly, by about `span.ratio` each, coarsest first.
    ///
    /// The ladder starts at `span.coarsest` and ends at `span.finest` where those are given. Otherwise it starts as
    /// coarse as makes sense, since the estimator drops the levels that do not pay, and goes on past what any machine
    /// could run. A level costs nothing until it is prepared.
    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError>;

    /// The resolutions that an optimal hierarchy may use beside the ladder's, between the ladder's ends.
    ///
    /// Any two must make a term, nested or not, and the bias should fall steadily along them. By default they are a
    /// ladder with eight levels to a halving.
    fn candidates(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        self.ladder(&Span { ratio: 0.125_f64.exp2(), ..span.clone() })
    }

    /// The real mesh size h of a resolution, in any unit.
    fn mesh_size(&self, resolution: &Resolution) -> f64;

    /// Whether a resolution sees all that the problem describes.
    fn resolves(&self, _resolution: &Resolution) -> Resolves {
        Resolves::Yes
    }

    /// The order α of the bias, h^α, on smooth data. The bias is never extrapolated faster than this.
    fn order(&self) -> f64;

    /// The order that bounds on the bias rest on, where rough data make that less than [`order`](Self::order).
    /// Variances may still fall at twice the latter.
    #[doc(hidden)]
    fn bias_order(&self) -> f64 {
        self.order()
    }

    /// What is known beforehand of one output of a correction from a [reduced](Resolution::reduced) resolution.
    #[doc(hidden)]
    fn prior(&self, _term: &Term, _output: usize) -> Option<Prior> {
        None
    }

    /// What a term would cost. This must be cheap, and allocate nothing large, however large the term is.
    fn forecast(&self, term: &Term) -> Cost;

    /// Sets a term up. The cost that it returns replaces the forecast.
    fn prepare(&self, term: &Term) -> Result<(Self::Plan, Cost), ModelError>;

    /// Scratch memory for one thread. It is reused from batch to batch, and dropped when memory is needed.
    fn workspace(&self, plan: &Self::Plan) -> Self::Workspace;

    /// Evaluates one SIMD batch: every output at each of the term's resolutions, for one sample in each lane.
    fn sample(&self, plan: &Self::Plan, workspace: &mut Self::Workspace, batch: &mut SimdBatch) -> Result<(), Failure>;
}

/// The refinement ratio and the end resolutions that the user asked of a model's ladder.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Span {
    /// The ratio of successive mesh sizes, above 1.
    pub ratio: f64,
    /// The first level, if the user fixed it.
    pub coarsest: Option<Resolution>,
    /// The last level, if the user takes it as exact.
    pub finest: Option<Resolution>,
}

impl Span {
    /// A ladder with the given ratio and ends.
    pub fn new(ratio: f64, coarsest: Option<Resolution>, finest: Option<Resolution>) -> Self {
        Self { ratio, coarsest, finest }
    }
}

/// Whether a resolution is fine enough for the features of the problem: no, partly or yes.
///
/// The text names what it misses, such as "the cells of the data".
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resolves {
    /// It misses something that coarser grids give no sign of, such as a thin layer: no run converges here, and
    /// corrections that end here say nothing of the bias.
    No(String),
    /// It is coarse beside a length such as the correlation length: a run converges here only if the corrections
    /// already fall at a steady rate.
    Partly(String),
    /// It resolves everything.
    Yes,
}

/// The work and memory that a term needs. Work is counted, not timed, in units of about a nanosecond on one core.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cost {
    /// The work of one sample in a full SIMD batch.
    pub work: f64,
    /// How many samples are computed at once. Sample counts are rounded up to a multiple of it.
    pub lanes: usize,
    /// The work of [`Model::prepare`].
    pub setup_work: f64,
    /// The bytes of the plan.
    pub plan_bytes: f64,
    /// The bytes of one workspace.
    pub workspace_bytes: f64,
    /// The number of entries that the model adds to [`SimdBatch::field`], and three times those of its vector outputs.
    pub field_entries: f64,
}

impl Cost {
    /// `work` for each sample, one at a time, with no set-up and no memory to speak of.
    pub fn new(work: f64) -> Self {
        Self { work, lanes: 1, setup_work: 0.0, plan_bytes: 0.0, workspace_bytes: 0.0, field_entries: 0.0 }
    }

    /// Sets the number of samples that are computed at once.
    pub fn lanes(self, lanes: usize) -> Self {
        Self { lanes: lanes.max(1), ..self }
    }

    /// Sets the work of preparing the term.
    pub fn setup_work(self, setup_work: f64) -> Self {
        Self { setup_work, ..self }
    }

    /// Sets the bytes of the plan and of one workspace.
    pub fn memory(self, plan_bytes: f64, workspace_bytes: f64) -> Self {
        Self { plan_bytes, workspace_bytes, ..self }
    }

    /// Sets the length of the term's field, whose moments count towards the memory budget.
    pub fn field_entries(self, field_entries: f64) -> Self {
        Self { field_entries, ..self }
    }

    /// The bytes of one copy of the field's moments.
    pub(crate) fn field_bytes(&self) -> f64 {
        16.0 * self.field_entries
    }

    /// The bytes that stay for the rest of the run: the field's moments, and their copy in a checkpoint or a result.
    pub(crate) fn kept_bytes(&self) -> f64 {
        2.0 * self.field_bytes()
    }

    /// The bytes that each thread adds: a workspace, and the field moments of its current batch.
    pub(crate) fn thread_bytes(&self) -> f64 {
        self.workspace_bytes + self.field_bytes()
    }

    /// The bytes that the term needs by itself on one thread.
    pub(crate) fn least_bytes(&self) -> f64 {
        self.plan_bytes + self.thread_bytes() + self.kept_bytes()
    }
}

/// A sample that could not be computed. It ends the run: leaving it out would bias the mean.
#[derive(Debug)]
pub struct Failure {
    pub(crate) lane: usize,
    pub(crate) cause: ModelError,
}

impl Failure {
    /// The failure of the sample in `lane` of the SIMD batch.
    pub fn new(lane: usize, cause: impl Into<ModelError>) -> Self {
        Self { lane, cause: cause.into() }
    }
}

/// A model's prior variance and kurtosis for a correction from a [reduced](Resolution::reduced) resolution.
///
/// Such a correction follows no law in the mesh size, and is often tiny but for a few samples. The run keeps to this
/// variance until it has samples enough, for this kurtosis, to refute it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Prior {
    /// The variance, erring on the large side.
    pub variance: f64,
    /// The kurtosis.
    pub kurtosis: f64,
    /// The samples behind them. A jump that is rarer than one in so many may have gone unseen.
    pub samples: u64,
}

impl Prior {
    /// The fewest samples that a run draws of such a correction.
    pub const LEAST_SAMPLES: u64 = 32;

    /// A prior with those parts.
    pub fn new(variance: f64, kurtosis: f64, samples: u64) -> Self {
        Self { variance, kurtosis, samples }
    }
}
