//! Ctrl-C and a scheduler's SIGTERM: the first asks the run to wind up, and a later one ends the process.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;
use std::{io, thread};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag::{register, register_conditional_default};

use super::reply::note;
use crate::{Error, Result};

/// `timeout` and `mpirun` deliver one signal twice, which must not cost the result.
const GRACE: Duration = Duration::from_secs(1);

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// One flag for the whole command, so that an interrupt in one phase ends the next too.
pub fn flag() -> &'static AtomicBool {
    &RAISED
}

/// The flag, which from now on is raised by the first signal. Unless it is `silent`, it says why the end takes time.
pub fn watch(silent: bool) -> Result<&'static AtomicBool> {
    static WATCHING: OnceLock<io::Result<()>> = OnceLock::new();
    match WATCHING.get_or_init(|| install(silent)) {
        Ok(()) => Ok(flag()),
        Err(error) => Err(Error::failed(format!("cannot watch for interrupts: {error}"))),
    }
}

fn install(silent: bool) -> io::Result<()> {
    let fatal = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        register_conditional_default(signal, Arc::clone(&fatal))?;
        register(signal, Arc::clone(&RAISED))?;
    }
    // A file that outgrows `ulimit -f` is then an error in writing, as on a full disk, and not the end of the run.
    #[cfg(unix)]
    register(signal_hook::consts::SIGXFSZ, Arc::default())?;
    let arm = move || {
        while !flag().load(Ordering::Relaxed) {
            thread::sleep(GRACE / 10);
        }
        thread::sleep(GRACE);
        fatal.store(true, Ordering::Relaxed);
        if !silent {
            note("\nFinishing and saving the work under way. Interrupt again to quit without a result.");
        }
    };
    thread::Builder::new().spawn(arm).map(drop)
}
