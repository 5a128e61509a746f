//! Replaces a file in one step.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Writes `contents` to `path`, so that a reader, or a crash, finds either the whole old file or the whole new one.
pub fn write_atomically(path: &Path, contents: &[u8]) -> io::Result<()> {
    stream_atomically(path, |file| file.write_all(contents))
}

/// As [`write_atomically`], for contents too large to hold.
pub(crate) fn stream_atomically(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> io::Result<()> {
    static WRITES: AtomicUsize = AtomicUsize::new(0);
    // A rename is atomic only within one file system, so the draft lies beside its target.
    let draft = path.with_file_name(format!(".{}-{}.part", std::process::id(), WRITES.fetch_add(1, Ordering::Relaxed)));
    File::create(&draft)
        .map(|file| BufWriter::with_capacity(1 << 16, file))
        .and_then(|mut file| write(&mut file).and_then(|()| sync_where_supported(&file.into_inner()?)))
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// Sends a file to its disk, and fails only if that shows its contents to be lost.
///
/// Some network and FUSE file systems cannot sync at all. They say so with various codes, and keep the file all the same.
pub fn sync_where_supported(file: &File) -> io::Result<()> {
    file.sync_all().or_else(|error| if is_loss(&error) { Err(error) } else { Ok(()) })
}

fn is_loss(error: &io::Error) -> bool {
    use ErrorKind::{FileTooLarge, NotConnected, QuotaExceeded, StaleNetworkFileHandle, StorageFull, TimedOut};
    // `EIO` and `ERROR_IO_DEVICE`, which have no kind.
    const DEVICE_FAULT: i32 = if cfg!(windows) { 1117 } else { 5 };
    error.raw_os_error() == Some(DEVICE_FAULT)
        || matches!(
            error.kind(),
            StorageFull | QuotaExceeded | FileTooLarge | StaleNetworkFileHandle | NotConnected | TimedOut
        )
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_sync_fails_only_if_data_is_lost() {
        let null = File::create("/dev/null").unwrap();
        assert!(null.sync_all().is_err() && sync_where_supported(&null).is_ok());
        let lost = |code| is_loss(&io::Error::from_raw_os_error(code));
        // EINVAL, ENOTTY, EROFS, ENOSYS and ENOTSUP; then EIO, ENOSPC and EDQUOT.
        assert_eq!(([22, 25, 30, 38, 95].map(lost), [5, 28, 122].map(lost)), ([false; 5], [true; 3]));
    }
}
