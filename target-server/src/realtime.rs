//! Scheduling priorities and locked memory.
//!
//! Invariant: the supervisor runs above the stop function, that above the thread that reads for busy
//! connections, and that above any client. Where the supervisor gets no priority, nobody does.

use std::sync::Once;

use nix::sys::mman::{MlockAllFlags, mlockall, munlockall};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use tracing::warn;

use crate::sys;

const HIGHEST: u8 = 99;
/// The supervisor, the stop function, the monitor, and at least one level for clients.
const LEVELS_NEEDED: u8 = 4;

/// The `SCHED_FIFO` levels that this target may use, named by the supervisor's. 0 means none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Priorities(pub u8);

impl Priorities {
    /// Gives the calling thread, the supervisor's, the highest level that the system allows.
    pub fn claim() -> Self {
        let allowed =
            getrlimit(Resource::RLIMIT_RTPRIO).map_or(0, |(soft, _)| soft.min(HIGHEST.into()) as u8);
        let granted = |level: &u8| *level >= LEVELS_NEEDED && sys::set_fifo(*level).is_ok();
        Self([HIGHEST, allowed].into_iter().find(granted).unwrap_or(0))
    }

    pub fn enter_stop(self) {
        self.enter(1);
    }

    pub fn enter_monitor(self) {
        self.enter(2);
    }

    /// Gives the calling thread the level for a vxws priority, where 0 is the highest and 255 the
    /// lowest. Yields the level granted.
    pub fn enter_client(self, priority: Option<u8>) -> Option<u8> {
        let span = u32::from(self.0.saturating_sub(LEVELS_NEEDED));
        let granted = self.enter(LEVELS_NEEDED - 1 + (u32::from(priority?) * span / 255) as u8);
        if granted.is_none() {
            static SAID: Once = Once::new();
            SAID.call_once(|| {
                warn!("the system refuses SCHED_FIFO, so priorities have no effect; raise `ulimit -r` (LimitRTPRIO)");
            });
        }
        granted
    }

    /// For a thread that runs G tasks. Under `--realtime`, no client is above it.
    pub fn enter_tasks(self, realtime: bool) {
        // Without real-time priority, the kernel would otherwise let each deadline slip by 50 µs.
        _ = nix::sys::prctl::set_timerslack(1);
        self.enter_client(realtime.then_some(0));
    }

    fn enter(self, below_supervisor: u8) -> Option<u8> {
        self.0.checked_sub(below_supervisor).filter(|level| *level > 0 && sys::set_fifo(*level).is_ok())
    }
}

/// Keeps this process's memory from being paged out, and says whether the system agreed.
pub fn lock_memory() -> bool {
    // Later mappings are locked as they are touched, or each thread would pin its whole stack.
    let later = MlockAllFlags::MCL_FUTURE | MlockAllFlags::from_bits_retain(libc::MCL_ONFAULT);
    let locked = mlockall(MlockAllFlags::MCL_CURRENT).and_then(|()| mlockall(later)).is_ok();
    // Under a limit, locking would succeed now and make an allocation fail later.
    let unlimited = || match getrlimit(Resource::RLIMIT_MEMLOCK) {
        Ok((RLIM_INFINITY, _)) => true,
        Ok((limit, _)) => std::hint::black_box(&mut Vec::<u8>::new()).try_reserve(limit as usize).is_ok(),
        Err(_) => false,
    };
    if locked && unlimited() {
        return true;
    }
    _ = munlockall();
    false
}
