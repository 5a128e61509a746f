//! The checkpoint files of an output folder, and the lock that keeps other runs from them.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::format::{self, Contents, DecodeError};
use crate::{Error, Event, Options, Result};

const LATEST: &str = "checkpoint.bin";
const OLDER: &str = "checkpoint.old.bin";
/// One name serves, since one run holds the folder; so a run that is killed leaves no litter for long.
const DRAFT: &str = ".checkpoint.part";
const LOCK: &str = ".lock";
/// A process that has been killed holds its lock until the system has freed its memory.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

/// The latest checkpoint file of a folder and the one before it, under a lock.
pub struct CheckpointFiles {
    pub folder: PathBuf,
    /// The system lets go of it when the process ends, however that happens.
    _lock: File,
    /// A latest file that is damaged must not replace the older one, which may be all that is left.
    latest_is_sound: bool,
}

/// The newest sound checkpoint in a folder, and what is wrong with any newer.
pub struct FoundCheckpoint {
    pub saved: Option<(PathBuf, Contents)>,
    pub damage: Vec<String>,
}

impl CheckpointFiles {
    pub fn lock(folder: &Path, options: &Options) -> Result<Self> {
        let path = folder.join(LOCK);
        let refusal = |message| Error::bad_input(message).with_help("choose another folder with --out DIR");
        // Windows locks no file that is open only for appending.
        let lock = File::options().create(true).truncate(false).read(true).write(true).open(&path);
        let lock = lock.map_err(|error| refusal(format!("cannot write {}: {error}", path.display())))?;
        match lock_patiently(&lock) {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                return Err(refusal(format!("the folder {} is in use: another run has locked it", folder.display())));
            }
            // Some cluster file systems are mounted without locks, and a run there is better than none.
            Err(TryLockError::Error(error)) => {
                let warning = format!("warning: cannot lock {}, so let no other run use it: {error}", folder.display());
                options.report(Event::Notice(&warning));
            }
        }
        let _ = fs::remove_file(folder.join(DRAFT));
        Ok(Self { folder: folder.to_owned(), _lock: lock, latest_is_sound: false })
    }

    pub fn latest(&self) -> PathBuf {
        self.folder.join(LATEST)
    }

    /// A file that may be sound, but that cannot be read here, is an error: nothing older may replace it.
    pub fn find(&mut self) -> Result<FoundCheckpoint> {
        let mut damage = Vec::new();
        for name in [LATEST, OLDER] {
            let path = self.folder.join(name);
            let describe = |what: &dyn ToString| format!("the checkpoint {} {}", path.display(), what.to_string());
            match fs::read(&path).map(|bytes| format::decode(&bytes)) {
                Ok(Ok(saved)) => {
                    self.latest_is_sound = name == LATEST;
                    return Ok(FoundCheckpoint { saved: Some((path, saved)), damage });
                }
                Ok(Err(fault @ DecodeError::Later(_))) => return Err(Error::bad_input(describe(&fault))),
                Ok(Err(fault)) => damage.push(describe(&fault)),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(Error::bad_input(describe(&format!("cannot be read: {error}")))),
            }
        }
        Ok(FoundCheckpoint { saved: None, damage })
    }

    /// Gives a checkpoint a name that no run will use, and returns it.
    pub fn set_aside(&self, path: &Path, label: &str) -> Result<PathBuf> {
        let mut names = (1..).map(|number| self.folder.join(format!("checkpoint.{label}-{number}.bin")));
        let aside = names.find(|name| !name.exists()).expect("the numbers do not end");
        fs::rename(path, &aside).map_err(|error| Error::failed(format!("cannot move {}: {error}", path.display())))?;
        Ok(aside)
    }

    /// The older goes first, lest a kill in between leave it to be taken for the latest.
    pub fn clear(&mut self) -> Result<()> {
        self.latest_is_sound = false;
        [OLDER, LATEST].map(|name| self.folder.join(name)).iter().try_for_each(|path| match fs::remove_file(path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(Error::bad_input(format!("cannot remove {}: {error}", path.display())))
            }
            _ => Ok(()),
        })
    }

    /// Makes `bytes` the latest checkpoint, and the latest the older. Neither is touched until the new one is whole.
    ///
    /// A `durable` one also survives a power cut.
    pub fn put(&mut self, bytes: &[u8], durable: bool) -> io::Result<()> {
        let draft = self.folder.join(DRAFT);
        let written = File::create(&draft).and_then(|mut file| {
            file.write_all(bytes)?;
            if durable { rungs_io::sync_where_supported(&file) } else { Ok(()) }
        });
        written.inspect_err(|_| drop(fs::remove_file(&draft)))?;
        if std::mem::take(&mut self.latest_is_sound) {
            // If someone has removed it, the new one is all the more wanted.
            let _ = fs::rename(self.latest(), self.folder.join(OLDER));
        }
        fs::rename(&draft, self.latest())?;
        self.latest_is_sound = true;
        if durable {
            // Not every system can sync a folder, and the older checkpoint stands in where one does not.
            let _ = File::open(&self.folder).and_then(|folder| folder.sync_all());
        }
        Ok(())
    }
}

fn lock_patiently(file: &File) -> std::result::Result<(), TryLockError> {
    let start = Instant::now();
    loop {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) if start.elapsed() < LOCK_PATIENCE => std::thread::sleep(LOCK_PATIENCE / 100),
            outcome => return outcome,
        }
    }
}
