//! Replaces a file in one step.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Writes `contents` to `path`, so that a reader, or a crash, finds either the whole old file or the whole new one.
pub fn write_atomically(path: &Path, contents: &[u8]) -> io::Result<()> {
    stream_atomically(path, |file| file.write_all(contents))
}

/// As [`write_atomically`], for contents too large to hold.
pub(crate) fn stream_atomically(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    static WRITES: AtomicUsize = AtomicUsize::new(0);
    // A rename is atomic only within one file system, so the draft lies beside its target.
    let draft = path.with_file_name(format!(".{}-{}.part", std::process::id(), WRITES.fetch_add(1, Ordering::Relaxed)));
    File::create(&draft)
        .map(|file| BufWriter::with_capacity(1 << 16, file))
        .and_then(|mut file| write(&mut file).and_then(|()| file.into_inner()?.sync_all()))
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| drop(fs::remove_file(&draft)))
}
