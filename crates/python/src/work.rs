//! Work on threads of its own, while the calling thread waits without the GIL.
//!
//! That thread alone runs Python: the handlers of signals, the display of progress, and the user's function.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use rungs::{Error, Event, Options};

use crate::errors::exception;

/// How often the waiting thread looks for signals.
const TICK: Duration = Duration::from_millis(20);
/// That of a main thread, on which the command reads its study.
const STACK_BYTES: usize = 8 << 20;

/// The keywords that every call takes.
#[derive(Default, FromPyObject)]
#[pyo3(from_item_all)]
pub struct Common {
    out: Option<PathBuf>,
    threads: Option<usize>,
    /// Is called with the text of an event, whether it is a notice, and any seconds so far.
    listener: Option<Py<PyAny>>,
}

/// Python to be run on the calling thread. An exception from it ends the work.
type Errand = Box<dyn FnOnce(Python<'_>) -> PyResult<()> + Send>;

/// The work's link to the calling thread.
pub struct Caller {
    /// `None` says that the work has ended.
    errands: Sender<Option<Errand>>,
    cancel: Arc<AtomicBool>,
}

impl Caller {
    /// Has the calling thread run `task`, and waits for it. Work that is cancelled, as it is if that raises, gets `None`.
    pub fn ask<T: Send + 'static>(&self, task: impl FnOnce(Python<'_>) -> PyResult<T> + Send + 'static) -> Option<T> {
        let ((reply, answer), cancel) = (mpsc::channel(), Arc::clone(&self.cancel));
        let errand: Errand = Box::new(move |py| {
            if !cancel.load(Ordering::Relaxed) {
                let _ = reply.send(task(py)?);
            }
            Ok(())
        });
        let answer = self.errands.send(Some(errand)).ok().and_then(|()| answer.recv().ok());
        self.cancel.fetch_or(answer.is_none(), Ordering::Relaxed);
        answer
    }

    /// Does work that has no partial result, and gives it up once it is cancelled.
    pub fn abandonable<T>(&self, work: impl FnOnce() -> rungs::Result<T>) -> rungs::Result<T> {
        let done = rungs_halt::unless(|| self.cancel.load(Ordering::Relaxed), work);
        done.filter(|_| !self.cancel.load(Ordering::Relaxed)).unwrap_or_else(|| Err(Error::failed("interrupted")))
    }

    fn report(&self, listener: &Arc<Py<PyAny>>, event: Event<'_>) {
        let (listener, seconds) = (Arc::clone(listener), event.progress().map(|(seconds, _)| seconds));
        let arguments = (format!("{event:#}"), matches!(event, Event::Notice(_)), seconds);
        let _ = self.errands.send(Some(Box::new(move |py| listener.call1(py, arguments).map(drop))));
    }
}

/// Does `work` on a pool of its own, which a process that forks later does not inherit half alive.
///
/// The first Ctrl-C cancels the work, which returns what it has; if it has nothing, the interrupt is raised. A second
/// one, or any other exception on this thread, is raised at once, and the work winds up unwatched.
pub fn perform<T: Send + 'static>(
    py: Python<'_>,
    Common { out, threads, listener }: Common,
    work: impl FnOnce(&Caller, Options) -> rungs::Result<T> + Send + 'static,
) -> PyResult<T> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_BYTES).build();
    let pool = pool.map_err(|error| exception(py, &Error::failed(format!("cannot start the threads: {error}"))))?;
    let ((errands, inbox), (done, result)) = (mpsc::channel(), mpsc::channel());
    let (cancel, inbox, listener) = (Arc::new(AtomicBool::new(false)), Mutex::new(inbox), listener.map(Arc::new));
    let caller = Caller { errands, cancel: Arc::clone(&cancel) };
    pool.spawn(move || {
        let report = |event: Event<'_>| listener.iter().for_each(|listener| caller.report(listener, event));
        let options = out.into_iter().fold(Options::new().progress(&report).cancel(&caller.cancel), Options::out);
        let _ = done.send(catch_unwind(AssertUnwindSafe(|| work(&caller, options))));
        let _ = caller.errands.send(None);
    });

    let mut interrupt = None;
    loop {
        let served = match py.detach(|| inbox.lock().expect("only this thread receives").recv_timeout(TICK)) {
            Ok(None) => break,
            Ok(Some(errand)) => errand(py).and_then(|()| py.check_signals()),
            Err(_) => py.check_signals(),
        };
        if let Err(raised) = served {
            cancel.store(true, Ordering::Relaxed);
            if interrupt.is_some() || !raised.is_instance_of::<PyKeyboardInterrupt>(py) {
                return Err(raised);
            }
            interrupt = Some(raised);
        }
    }
    let result = result.recv().expect("the work has ended").unwrap_or_else(|panic| resume_unwind(panic));
    result.map_err(|error| interrupt.unwrap_or_else(|| exception(py, &error)))
}
