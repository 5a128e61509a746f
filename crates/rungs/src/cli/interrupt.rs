//! Ctrl-C and a scheduler's SIGTERM: the first asks the run to wind up, and a later one ends the process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use rungs::{Error, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::outcome::note;

/// `timeout` and `mpirun` deliver one signal twice, which must not cost the result.
const GRACE: Duration = Duration::from_secs(1);

/// A flag that is raised by the first signal.
pub fn watch() -> Result<Arc<AtomicBool>> {
    let failed = |error| Error::failed(format!("cannot watch for interrupts: {error}"));
    let (raised, fatal) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, Arc::clone(&fatal)).map_err(failed)?;
        flag::register(signal, Arc::clone(&raised)).map_err(failed)?;
    }
    let watched = Arc::clone(&raised);
    let arm = move || {
        while !watched.load(Ordering::Relaxed) {
            thread::sleep(GRACE / 10);
        }
        thread::sleep(GRACE);
        fatal.store(true, Ordering::Relaxed);
        note("\nFinishing and saving the work under way. Interrupt again to quit without a result.");
    };
    thread::Builder::new().spawn(arm).map_err(failed)?;
    Ok(raised)
}
