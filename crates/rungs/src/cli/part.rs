//! The part that this process plays in a run: it keeps the checkpoints and leads any other ranks, or it follows.

use std::cell::{RefCell, RefMut};
use std::path::Path;
use std::sync::atomic::Ordering;

use rungs::estimator::cluster::Leader;
use rungs::estimator::{Model, Settings};
use rungs::{Error, Fingerprint, Result, Study, VERSION};
use rungs_pde::ReducedHierarchy;

use super::args::RunArgs;
use super::checkpoint::{self, Aim, Basis, START_AFRESH, Store};
use super::interrupt;
use super::ranks::Role;

pub struct Part<'a> {
    role: Role<'a>,
    /// A follower has none.
    store: Option<RefCell<Store>>,
    fingerprint: Fingerprint,
    /// What a reduced basis is built for, and the signature of the one that was.
    aim: Aim,
    basis: RefCell<Option<String>>,
}

/// What unwinds a follower's command once its work is over. Nobody sees it.
fn dismissed() -> Error {
    Error::failed("rank 0 has ended the run")
}

impl<'a> Part<'a> {
    pub fn open(role: Role<'a>, study: &Study, folder: &Path, args: &RunArgs, quiet: bool) -> Result<Self> {
        let (fingerprint, settings, basis) = (study.fingerprint(), study.settings(), RefCell::default());
        if let Role::Follower(follower) = role {
            return Ok(Self { role, store: None, fingerprint, aim: follower.briefing().ok_or_else(dismissed)?, basis });
        }
        let store = Store::open(folder, fingerprint.clone(), args, quiet)?;
        let aim = store.basis.clone().map_or_else(|| Aim::of(settings), |basis| basis.aim.within(settings));
        if let Role::Leader(leader) = role {
            leader.brief(&aim);
        }
        Ok(Self { role, store: Some(store.into()), fingerprint, aim, basis })
    }

    pub fn leader(&self) -> Option<&'a Leader<'a>> {
        if let Role::Leader(leader) = self.role { Some(leader) } else { None }
    }

    pub fn is_follower(&self) -> bool {
        self.store.is_none()
    }

    /// The settings that a reduced basis is to be built for.
    pub fn basis_settings(&self, settings: &Settings) -> Settings {
        self.aim.applied_to(settings)
    }

    /// Takes note of the basis that was built, if any.
    pub fn built(&self, reduced: Option<&ReducedHierarchy<'_>>) {
        self.basis.replace(checkpoint::signature(reduced));
    }

    /// Sees that the checkpoint and every rank are of this very model, and returns the store for its checkpoints.
    /// A follower does all its work in here, and ends with an error.
    pub fn begin<M: Model>(&self, model: &M, settings: &Settings, study: &Study) -> Result<RefMut<'_, Store>> {
        let signature = self.basis.borrow().clone();
        let basis = signature.clone().unwrap_or_else(|| "no reduced basis".into());
        let lines = [format!("Rungs {VERSION}")].into_iter().chain(self.fingerprint.lines()).chain([basis.clone()]);
        let identity = lines.collect::<Vec<_>>().join("\n");
        if let Role::Follower(follower) = self.role {
            follower.serve(model, settings, &identity);
        }
        let mut store = self.store.as_ref().ok_or_else(dismissed)?.borrow_mut();
        let is_interrupted = || interrupt::flag().load(Ordering::Relaxed);
        if let Some(earlier) = store.basis.as_ref().filter(|earlier| earlier.signature != basis) {
            let path = store.path.display();
            if is_interrupted() {
                return Err(Error::failed(format!("interrupted while building the basis again; {path} is unchanged")));
            }
            let message = format!("the samples in {path} are of {}, but this run has {basis}", earlier.signature);
            let help = "keep `method`, `hierarchy` and `max_basis` as they were; a basis that a budget cut short, or \
                        that another release built, may not come out the same";
            return Err(Error::bad_input(message).with_help(help).with_help(START_AFRESH));
        }
        store.basis = signature.map(|signature| Basis { aim: self.aim.clone(), signature });
        // An interrupt leaves each rank with a basis of its own, and nothing to sample on it.
        if let Some(Err(error)) = self.leader().map(|leader| leader.muster(&identity))
            && !is_interrupted()
        {
            return Err(study.explain(error));
        }
        Ok(store)
    }

    /// How to go on with a run that is not finished.
    pub fn advice(&self) -> Option<String> {
        self.store.as_ref()?.borrow().advice()
    }
}
