//! Why stored results cannot be drawn.

use std::io;
use std::path::PathBuf;

/// Why stored results cannot be drawn.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its fields are")]
pub enum Error {
    #[error("{} holds no result.json, sensitivity.json, check.json, plan.json or solvers.json", .folder.display())]
    Empty { folder: PathBuf },
    #[error("cannot read {}: {cause}", .file.display())]
    Unreadable { file: PathBuf, cause: io::Error },
    #[error("{} is over {mebibytes} MiB, too large to be a result", .file.display())]
    TooLarge { file: PathBuf, mebibytes: u64 },
    #[error("{} is damaged, or was not written by Rungs: {cause}", .file.display())]
    Damaged { file: PathBuf, cause: serde_json::Error },
    #[error("{} has format {found}, but this version of Rungs reads format {known}", .file.display())]
    Format { file: PathBuf, found: u64, known: u64 },
}

impl Error {
    /// The same without the folder, which is not for a page that is passed on.
    pub(crate) fn brief(mut self) -> String {
        if let Self::Unreadable { file, .. }
        | Self::TooLarge { file, .. }
        | Self::Damaged { file, .. }
        | Self::Format { file, .. } = &mut self
        {
            *file = file.file_name().unwrap_or_default().into();
        }
        self.to_string()
    }
}
