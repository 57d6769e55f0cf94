//! Everything that the page shows.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use recording::Playlist;
use unixio::lock;
use vxws_protocol::Client;

use super::arm::Arm;
use super::follower::Follower;
use super::plot::Plot;
use super::replay::Replay;

pub struct Board {
    /// Seconds since 1970 at the page's time zero.
    pub(crate) epoch: f64,
    targets: Mutex<Vec<Arc<Follower>>>,
    arms: Mutex<Vec<Arc<Arm>>>,
    replays: Mutex<Vec<Arc<Replay>>>,
}

/// Seconds since 1970, the clock of samples.
pub(super) fn wall_clock() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

impl Board {
    pub(crate) fn new() -> Board {
        Board {
            epoch: wall_clock(),
            targets: Mutex::default(),
            arms: Mutex::default(),
            replays: Mutex::default(),
        }
    }

    /// The follower of `client`. A new one takes the place of those whose connections were closed.
    pub fn follow(&self, client: &Client) -> io::Result<Arc<Follower>> {
        let mut targets = lock(&self.targets);
        if let Some(known) = targets.iter().find(|target| target.client == *client) {
            return Ok(known.clone());
        }
        let follower = Follower::start(client.clone(), self.epoch)?;
        targets.retain(|target| !target.client.is_closed());
        targets.push(follower.clone());
        Ok(follower)
    }

    pub fn show_arm(&self, arm: Arc<Arm>, instead_of: Option<&Arc<Arm>>) {
        let mut arms = lock(&self.arms);
        match arms.iter_mut().find(|shown| instead_of.is_some_and(|old| Arc::ptr_eq(old, shown))) {
            Some(place) => *place = arm,
            None => arms.push(arm),
        }
    }

    /// Starts to plot `playlist`, unless it is shown already.
    pub fn show_replay(&self, playlist: &Arc<Playlist>) -> io::Result<()> {
        let mut replays = lock(&self.replays);
        if !replays.iter().any(|shown| Arc::ptr_eq(&shown.playlist, playlist)) {
            replays.push(Replay::start(playlist.clone(), self.epoch)?);
        }
        Ok(())
    }

    /// The plots of each target and each replay, with its name.
    pub(crate) fn plots(&self) -> Vec<(String, Vec<Arc<Plot>>)> {
        let (targets, replays) = (self.targets(), lock(&self.replays).clone());
        let live = targets.iter().map(|target| (target.client.to_string(), lock(&target.plots).clone()));
        let replayed =
            replays.iter().map(|it| (it.playlist.path.display().to_string(), lock(&it.plots).clone()));
        live.chain(replayed).collect()
    }

    pub(crate) fn targets(&self) -> Vec<Arc<Follower>> {
        lock(&self.targets).clone()
    }

    pub(crate) fn arms(&self) -> Vec<Arc<Arm>> {
        lock(&self.arms).clone()
    }

    /// Stops every target, all at once so that none waits for a slow one. Yields what went wrong.
    pub(crate) fn stop_all(&self) -> Vec<String> {
        let mut targets = self.targets();
        targets.retain(|target| !target.client.is_closed());
        let Some((first, others)) = targets.split_first() else {
            return vec!["no open connection is being watched".into()];
        };
        std::thread::scope(|scope| {
            let (mut threads, mut here) = (Vec::new(), vec![first]);
            for target in others {
                match std::thread::Builder::new().spawn_scoped(scope, || target.stop()) {
                    Ok(thread) => threads.push(thread),
                    Err(_) => here.push(target),
                }
            }
            let joined = threads.into_iter().map(|it| it.join().unwrap_or(Err("an internal fault".into())));
            here.into_iter().map(|target| target.stop()).chain(joined).filter_map(Result::err).collect()
        })
    }
}
