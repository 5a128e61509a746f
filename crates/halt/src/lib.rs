//! Ends a long computation from outside, however deep it is: at a deadline, an interrupt, or a lack of memory.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! A long loop calls [`poll`], and code that takes memory beyond its forecast calls [`claim`]. Either may unwind to the
//! nearest [`Alarm::guard`] on its thread, so no function in between needs an error for it. Neither may be called under a
//! lock. With no guard, or in a build that aborts on a panic, they do nothing.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

/// How often a waiting thread looks at the clock.
const TICK: Duration = Duration::from_millis(20);
/// How long work may go on after it should have ended, so that short tasks are finished and not lost.
const GRACE: Duration = Duration::from_millis(250);

/// Why guarded work was abandoned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    /// The alarm rang.
    Alarm,
    /// It claimed more memory than was granted.
    Memory,
}

/// The bytes that some work has claimed beyond its forecast, and the most that it may.
#[derive(Clone, Copy, Debug)]
pub struct Claims {
    /// All claims, any that was refused included.
    pub claimed: f64,
    /// The most that is allowed.
    pub granted: f64,
}

impl Claims {
    /// Nothing claimed yet, of so many bytes.
    pub fn up_to(granted: f64) -> Self {
        Self { claimed: 0.0, granted }
    }
}

/// A signal to abandon work. The default one never rings.
#[derive(Clone, Debug, Default)]
pub struct Alarm(Arc<AtomicBool>);

thread_local! {
    static GUARD: RefCell<Option<(Alarm, Claims)>> = const { RefCell::new(None) };
}

impl Alarm {
    /// Gives `work` an alarm that rings a quarter of a second after `is_over` first holds.
    pub fn when<T>(is_over: impl Fn() -> bool + Send, work: impl FnOnce(&Self) -> T) -> T {
        let (alarm, (working, done)) = (Self::default(), mpsc::channel::<()>());
        let rung = Arc::clone(&alarm.0);
        let watch = move || {
            let outlasts = |time| done.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
            while !is_over() && outlasts(TICK) {}
            rung.store(outlasts(GRACE), Ordering::Relaxed);
        };
        thread::scope(|scope| {
            let _working = working;
            // If the system has no thread to spare, the work only ends later.
            let _ = thread::Builder::new().spawn_scoped(scope, watch);
            work(&alarm)
        })
    }

    /// Does `work` on this thread, unless it is halted. Whatever it was changing is then left half done.
    pub fn guard<T>(&self, claims: &mut Claims, work: impl FnOnce() -> T) -> Result<T, Halt> {
        let outer = GUARD.replace(Some((self.clone(), *claims)));
        let result = catch_unwind(AssertUnwindSafe(work));
        *claims = GUARD.replace(outer).map_or(*claims, |own| own.1);
        result.map_err(|payload| *payload.downcast().unwrap_or_else(|panic| resume_unwind(panic)))
    }

    /// The same with no limit on its memory, so that only the alarm ends it.
    pub fn unless_rung<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        self.guard(&mut Claims::up_to(f64::INFINITY), work).ok()
    }
}

/// Does `work` on this thread, unless it is abandoned because `is_over` holds.
pub fn unless<T>(is_over: impl Fn() -> bool + Send, work: impl FnOnce() -> T) -> Option<T> {
    Alarm::when(is_over, |alarm| alarm.unless_rung(work))
}

/// The alarm of the thread that made it, for those that share its work.
pub struct Shared(Option<Alarm>);

impl Shared {
    /// That of this thread, if it is guarded.
    pub fn alarm() -> Self {
        Self(GUARD.with_borrow(|guard| guard.as_ref().map(|it| it.0.clone())))
    }

    /// Does a part of the work, whose polls unwind as that thread's would. A pool hands the unwinding on to it.
    pub fn part<T>(&self, work: impl FnOnce() -> T) -> T {
        let Some(alarm) = &self.0 else { return work() };
        alarm.guard(&mut Claims::up_to(f64::INFINITY), work).unwrap_or_else(|halt| resume_unwind(Box::new(halt)))
    }
}

fn halt_if(is_due: bool, halt: Halt) {
    if is_due && cfg!(panic = "unwind") {
        resume_unwind(Box::new(halt));
    }
}

/// Abandons the guarded work if its alarm has rung. This takes about a nanosecond.
pub fn poll() {
    halt_if(GUARD.with_borrow(|guard| guard.as_ref().is_some_and(|it| it.0.0.load(Ordering::Relaxed))), Halt::Alarm);
}

/// Announces memory that no forecast counted, before it is taken, and abandons the guarded work if that is too much.
pub fn claim(bytes: f64) {
    let add = |(_, claims): &mut (Alarm, Claims)| {
        claims.claimed += bytes;
        claims.claimed > claims.granted
    };
    halt_if(GUARD.with_borrow_mut(|guard| guard.as_mut().is_some_and(add)), Halt::Memory);
}

/// Does `work` that cannot [`poll`], such as a library's factorisation, while this thread polls for it.
///
/// Work that is abandoned runs to its end on a thread of its own, or until the process ends.
pub fn detach<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let (work, (sender, result)) = (Arc::new(Mutex::new(Some(work))), mpsc::channel());
    let run = move || {
        let work = work.lock().expect("taking does not panic").take();
        let _ = sender.send(catch_unwind(AssertUnwindSafe(work.expect("the work is done once"))));
    };
    if thread::Builder::new().spawn(run.clone()).is_err() {
        run();
    }
    loop {
        match result.recv_timeout(TICK) {
            Ok(result) => return result.unwrap_or_else(|panic| resume_unwind(panic)),
            Err(_) => poll(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guarded<T>(is_over: bool, work: impl FnOnce() -> T) -> Result<T, Halt> {
        Alarm::when(move || is_over, |alarm| alarm.guard(&mut Claims::up_to(0.0), work))
    }

    #[test]
    fn an_alarm_ends_an_endless_loop_and_a_call_that_never_returns() {
        let endless = || (0..u64::MAX).for_each(|_| poll());
        assert_eq!(guarded(true, endless), Err(Halt::Alarm));
        let (_kept, never) = mpsc::channel::<()>();
        assert_eq!(guarded(true, || detach(move || never.recv())), Err(Halt::Alarm));
        assert_eq!(guarded(false, || detach(|| 7)), Ok(7));
    }

    #[test]
    fn claims_add_up_within_their_own_guard() {
        let (alarm, mut outer, mut inner) = (Alarm::default(), Claims::up_to(10.0), Claims::up_to(1.0));
        let result = alarm.guard(&mut outer, || {
            claim(6.0);
            assert_eq!(alarm.guard(&mut inner, || claim(2.0)), Err(Halt::Memory));
            claim(5.0);
        });
        assert_eq!((result, outer.claimed, inner.claimed), (Err(Halt::Memory), 11.0, 2.0));
        claim(f64::INFINITY);
    }

    #[test]
    #[should_panic = "a fault"]
    fn a_panic_passes_through() {
        let _ = guarded(false, || detach(|| panic!("a fault")));
    }
}
