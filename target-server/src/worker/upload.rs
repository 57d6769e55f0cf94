//! Loads a library that a host has sent, beside the others or in place of one.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;
use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::sys::memfd::{MFdFlags, memfd_create};
use tracing::info;
use vxws_protocol::v2::{Failure, FailureCode};

use super::Worker;
use super::catalog::{Source, run_hook};
use super::gate::Caller;
use super::invoke::still_wanted;
use super::turns::Replacement;
use crate::control::Report;
use crate::{lock, sys};

const MAX_LIBRARIES: usize = 128;

impl Worker {
    /// On any failure the old library stays, with its state.
    pub fn load(&self, name: &str, image: &[u8], caller: Caller) -> Result<(), Failure> {
        let failed = |why: String| Failure::new(FailureCode::LoadFailed, why);
        if !self.config.allow.is_empty() {
            return Err(refused("uploads are not permitted on a target with --allow; use --load there"));
        }
        if name.is_empty() || name.len() > 255 || name.contains(['/', '\0']) {
            return Err(failed("a library's name must be a plain file name".into()));
        }
        let _one_at_a_time = self.loading_turn(caller)?;
        let catalog = self.catalog();
        let old = catalog.user_library(name).cloned();
        if old.is_none() && catalog.library_count() >= MAX_LIBRARIES {
            return Err(Failure::new(FailureCode::Limit, format!("the limit is {MAX_LIBRARIES} libraries")));
        }
        let may_load = || match (self.gate.is_armed(), &old) {
            (true, Some(_)) => {
                Err(refused("cannot replace a library while the target is armed; disarm first"))
            }
            (true, None) => self.gate.check(caller),
            (false, _) => still_wanted(caller),
        };
        may_load()?;
        let programs_held = self.hold_programs(old.as_deref(), may_load)?;
        let replacement = old.as_ref().map(|old| old.turns.replace(may_load)).transpose()?;
        let _nobody_arms = lock(&self.arming);
        may_load()?;

        let copy = keep(image).map_err(|error| failed(format!("no memory for it: {error}")))?;
        let new = Arc::new(catalog.with_library(name, image).map_err(failed)?);
        let stop_functions = new.stop_functions().map_err(failed)?;
        let mut restarts = new.start_functions().map_err(failed)?;
        restarts.retain(|(_, source)| source.name == name);

        // No call gets into the new copy before its start function has run.
        let not_started = new.user_library(name).map(|source| source.turns.replace(|| Ok(()))).transpose()?;
        self.gate.set_stop_functions(stop_functions);
        *self.catalog.write().unwrap_or_else(PoisonError::into_inner) = new.clone();
        replacement.into_iter().for_each(Replacement::complete);
        drop(catalog);
        self.gate.machine().inspect(|machine| machine.resolve_again());
        info!(
            "{} {name} for connection {}",
            if old.is_some() { "replacing" } else { "loading" },
            caller.connection
        );
        if let Some(old) = old {
            self.handles.revoke(&old);
            unload(old);
        }
        restarts.iter().for_each(|(function, _)| run_hook(function));
        drop((not_started, programs_held));
        // Reported last, so that a library that crashes on its way in is not given to the next worker.
        self.gate.report(&Report::Uploaded { name: name.into() }, Some(copy.as_fd()));
        if !restarts.is_empty() && self.gate.is_stopped() {
            self.gate.request_stop(format!("{name} was replaced while the target was stopped"), || {})?;
        }
        Ok(())
    }

    fn loading_turn(&self, caller: Caller) -> Result<MutexGuard<'_, ()>, Failure> {
        loop {
            if let Ok(turn) = self.loading.try_lock() {
                return Ok(turn);
            }
            still_wanted(caller)?;
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

/// Runs the old copy's destructors, so that it lets go of its devices before the new one starts.
fn unload(old: Arc<Source>) {
    // Calls that waited for their turn in it hold it until they wake.
    let began = Instant::now();
    while Arc::strong_count(&old) > 1 && began.elapsed() < Duration::from_secs(1) {
        std::thread::sleep(Duration::from_millis(1));
    }
    sys::blaming(&old.name.clone(), || drop(old));
}

/// A copy for the supervisor to give to later workers. It never touches a disk.
fn keep(image: &[u8]) -> std::io::Result<File> {
    let mut file = File::from(memfd_create(c"upload", MFdFlags::MFD_CLOEXEC)?);
    file.write_all(image)?;
    Ok(file)
}

fn refused(message: &str) -> Failure {
    Failure::new(FailureCode::NotPermitted, message)
}
