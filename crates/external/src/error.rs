//! What can go wrong with a served model.

/// Why a served model cannot be used, or gave no sample.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The address is not one that Rungs connects to.
    #[error("the URL {0}")]
    Url(&'static str),
    /// A request had no usable answer.
    #[error("{url} {fault}{}", if *attempts > 1 { format!(" (the last of {attempts} attempts)") } else { String::new() })]
    Request {
        /// Where it went.
        url: String,
        /// How often it was sent.
        attempts: u32,
        /// What came of the last attempt.
        fault: Fault,
    },
    /// The server speaks another version of the protocol.
    #[error("the server speaks version {0} of UM-Bridge, but Rungs speaks 1.0")]
    Version(String),
    /// The server has no such model.
    #[error("the server has no model {asked:?}; it has {served}")]
    NoSuchModel {
        /// The name.
        asked: String,
        /// The server's names.
        served: String,
    },
    /// The model offers only derivatives.
    #[error("the server does not offer `Evaluate` for this model")]
    NoEvaluate,
    /// The model takes another number of inputs.
    #[error("the model takes {expected} inputs, but the study gives {found}")]
    InputCount {
        /// In all its input vectors.
        expected: usize,
        /// In the study.
        found: usize,
    },
    /// An output's index is past the end.
    #[error("`{output}` has the index {index}, but the model returns {count} values, which count from 0")]
    NoSuchOutput {
        /// The output's name.
        output: String,
        /// Its index.
        index: usize,
        /// The values in all output vectors.
        count: usize,
    },
    /// An input cannot be written in JSON.
    #[error("the input `{input}` is {value}")]
    InputNotFinite {
        /// Its formula.
        input: String,
        /// Its value.
        value: f64,
    },
    /// The model returned no number where an output is.
    #[error("the model returned NaN, an infinity or null at index {index}, for `{output}`")]
    OutputNotFinite {
        /// The output's name.
        output: String,
        /// Its index.
        index: usize,
    },
    /// A term names a level that there is not.
    #[error("a term is a level from 1 to {0}, or two of them, as in 2/1")]
    NoSuchLevel(usize),
    /// One of the others, at one level.
    #[error("level {level} of {levels}, {config}: {cause}")]
    AtLevel {
        /// Its number, from 1.
        level: usize,
        /// How many there are.
        levels: usize,
        /// Its configuration, as JSON.
        config: String,
        /// What went wrong.
        cause: Box<Error>,
    },
}

/// Why one HTTP request to the server had no usable answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// No connection was made, or it broke.
    #[error("gave no answer: {0}")]
    Connection(String),
    /// The answer took longer than this many seconds.
    #[error("timed out after {0} s")]
    TimedOut(f64),
    /// The server points elsewhere.
    #[error("answered with a redirect, which Rungs does not follow")]
    Redirect,
    /// An error of the protocol's, which asking again cannot mend.
    #[error("refused: {0}")]
    Refused(String),
    /// Any other HTTP error.
    #[error("answered with HTTP status {status}: {text}")]
    Status {
        /// The code.
        status: u16,
        /// The server's exception, if it names one, and the start of the body.
        text: String,
    },
    /// The answer has more than this many bytes.
    #[error("answered with more than {} MiB", .0 >> 20)]
    TooLong(u64),
    /// The answer cannot be parsed.
    #[error("answered with broken JSON: {0}")]
    BrokenJson(String),
    /// The answer lacks this key, or has something else under it than the protocol says.
    #[error("answered without a valid `{0}`")]
    Lacks(&'static str),
    /// The output vectors are not as long as the model declared.
    #[error("returned vectors of lengths {found:?}, but declared {declared:?}")]
    WrongLengths {
        /// In the answer.
        found: Vec<usize>,
        /// In `OutputSizes`.
        declared: Vec<usize>,
    },
}

impl Fault {
    /// Whether the same request may succeed later.
    pub(crate) fn may_pass(&self) -> bool {
        match self {
            Self::Connection(_) | Self::TimedOut(_) | Self::BrokenJson(_) => true,
            Self::Status { status, .. } => matches!(status, 408 | 429 | 500..),
            _ => false,
        }
    }
}

impl Error {
    /// The error without its level.
    pub fn cause(&self) -> &Self {
        match self {
            Self::AtLevel { cause, .. } => cause,
            other => other,
        }
    }

    /// What to do about it.
    pub fn help(&self) -> Option<&'static str> {
        Some(match self.cause() {
            Self::Url(_) => {
                "write it as \"http://127.0.0.1:4242\"; reach a distant or encrypted server through a tunnel"
            }
            Self::Request { fault: Fault::Connection(_), .. } => {
                "check that the server is running, and look at its log"
            }
            Self::Request { fault: Fault::TimedOut(_), .. } => {
                "raise `external.timeout`, or use fewer --threads: the time includes waiting in the server's queue"
            }
            Self::Request { fault: Fault::Redirect, .. } => "set `external.url` to the server's own address",
            Self::InputCount { .. } => {
                "`inputs` fills the model's input vectors in turn, and is the same on every level"
            }
            Self::OutputNotFinite { .. } => "no sample is left out, since that would bias the answer: mend the model",
            _ => return None,
        })
    }
}

/// Text from a server, made short and safe to print.
pub(crate) fn excerpt(text: &str) -> String {
    rungs_io::excerpt(text.trim().chars(), 200, ' ')
}
