//! This process's part in a run: it keeps the checkpoints and leads any other ranks, or it follows.

use rungs_estimator::cluster::Leader;
use rungs_estimator::{Error as RunError, Model, Settings};

use super::checkpoint::{BasisSettings, Checkpointer, LevelSettings, START_AFRESH, StoredBasis};
use crate::options::Start;
use crate::ranks::Role;
use crate::reader::Fingerprint;
use crate::{Error, Options, Result, VERSION};

/// One process of a run: its role among the ranks, its checkpoints, and what all ranks and checkpoints must agree in.
pub struct Participant<'a> {
    role: Role<'a>,
    options: &'a Options<'a>,
    /// There are none without an output folder, and so none on a follower.
    pub checkpoints: Option<Checkpointer<'a>>,
    fingerprint: Fingerprint,
    /// What any reduced basis is to be built for: in a resumed run, what the earlier one was built for.
    pub basis_settings: BasisSettings,
    /// Whether the earlier run sampled on a basis.
    pub had_basis: bool,
    /// Those of the earlier run, if this one is resumed, and its own.
    pub earlier_levels: Option<LevelSettings>,
    pub levels: LevelSettings,
    /// What tells the basis that was built from any other.
    pub basis_signature: Option<String>,
}

/// What ends a follower's call once its work is over.
fn dismissed() -> Error {
    Error::failed("rank 0 has ended the run")
}

impl<'a> Participant<'a> {
    pub fn open(
        role: Role<'a>,
        fingerprint: Fingerprint,
        revision: u32,
        settings: &Settings,
        options: &'a Options,
    ) -> Result<Self> {
        let checkpoints =
            options.out.as_deref().map(|folder| Checkpointer::open(folder, fingerprint.clone(), revision, options));
        let checkpoints = checkpoints.transpose()?;
        let levels = checkpoints.as_ref().and_then(|checkpoints| checkpoints.levels.clone());
        let (basis_settings, had_basis, earlier_levels) = match (role, &checkpoints) {
            (Role::Follower(follower), _) => follower.receive_broadcast().ok_or_else(dismissed)?,
            (_, None) if options.start == Start::Resume => {
                return Err(Error::bad_input(
                    "a run cannot resume without the output folder that holds its checkpoint",
                ));
            }
            (_, Some(Checkpointer { basis: Some(earlier), .. })) => {
                (earlier.settings.clone().within(settings), true, levels)
            }
            _ => (BasisSettings::of(settings), false, levels),
        };
        if let Role::Leader(leader) = role {
            leader.broadcast(&(&basis_settings, had_basis, &earlier_levels));
        }
        Ok(Self {
            role,
            options,
            checkpoints,
            fingerprint,
            basis_settings,
            had_basis,
            earlier_levels,
            levels: LevelSettings::default(),
            basis_signature: None,
        })
    }

    pub fn is_alone(&self) -> bool {
        !matches!(self.role, Role::Leader(_) | Role::Follower(_))
    }

    pub fn leader(&self) -> Option<&'a Leader<'a>> {
        if let Role::Leader(leader) = self.role { Some(leader) } else { None }
    }

    /// Sees that the checkpoint and every rank are of this very model.
    ///
    /// A follower does all its sampling in here, and ends with an error.
    pub fn begin(
        &mut self,
        model: &impl Model,
        settings: &Settings,
        explain: &dyn Fn(RunError) -> Error,
    ) -> Result<()> {
        let basis = self.basis_signature.clone().unwrap_or_else(|| "no reduced basis".into());
        let lines = [format!("Rungs {VERSION}")].into_iter().chain(self.fingerprint.lines()).chain([basis.clone()]);
        let lines = lines.chain([self.levels.tuning.clone(), format!("maps of {:?} cells", self.levels.map_cells)]);
        let identity = lines.collect::<Vec<_>>().join("\n");
        if let Role::Follower(follower) = self.role {
            follower.serve(model, settings, &identity);
            return Err(dismissed());
        }
        self.match_basis(&basis)?;
        self.match_tuning()?;
        match self.leader().map(|leader| leader.await_followers(&identity)) {
            // An interrupt leaves each rank with a basis of its own, and nothing to sample on it.
            Some(Err(error)) if !self.options.is_cancelled() => Err(explain(error)),
            _ => Ok(()),
        }
    }

    /// Refuses to add to samples of levels that were tuned otherwise, and has the next checkpoints name these.
    fn match_tuning(&mut self) -> Result<()> {
        let Some(checkpoints) = &mut self.checkpoints else { return Ok(()) };
        let earlier = checkpoints.levels.replace(self.levels.clone()).map(|earlier| earlier.tuning);
        match earlier.filter(|earlier| *earlier != self.levels.tuning) {
            Some(earlier) => {
                let message = format!(
                    "the samples in {} are of levels {earlier}, and this run's are not",
                    checkpoints.path.display()
                );
                Err(Error::bad_input(message).with_help("keep `domain.cells` as it was").with_help(START_AFRESH))
            }
            None => Ok(()),
        }
    }

    /// Refuses to add to samples of another basis, and has the next checkpoints name this one.
    fn match_basis(&mut self, basis: &str) -> Result<()> {
        let Some(checkpoints) = &mut self.checkpoints else { return Ok(()) };
        if let Some(earlier) = checkpoints.basis.as_ref().filter(|earlier| earlier.signature != basis) {
            let path = checkpoints.path.display();
            if self.options.is_cancelled() {
                return Err(Error::failed(format!("interrupted while building the basis again; {path} is unchanged")));
            }
            let message = format!("the samples in {path} are of {}, but this run has {basis}", earlier.signature);
            let help = "keep `method`, `hierarchy` and `max_basis` as they were; without basis.bin, a basis that a \
                        budget cut short, or that another release built, may not come out the same";
            return Err(Error::bad_input(message).with_help(help).with_help(START_AFRESH));
        }
        let settings = self.basis_settings.clone();
        checkpoints.basis = self.basis_signature.clone().map(|signature| StoredBasis { settings, signature });
        Ok(())
    }
}
