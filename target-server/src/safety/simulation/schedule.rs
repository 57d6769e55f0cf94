//! One run's link, work and failure, drawn from a seed.

use std::time::Duration;

use vxws_protocol::Renewal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    HostKilled,
    HostFrozen,
    /// Nothing more reaches the host.
    Deaf,
    /// Nothing more reaches the target.
    Mute,
    CtrlC,
    SupervisorFrozen,
    WorkerFrozen,
    WorkerKilled,
}

#[derive(Clone, Debug)]
pub struct Schedule {
    pub seed: u64,
    pub lease: Duration,
    pub renewal: Renewal,
    pub is_paced: bool,
    /// Bytes a second, to the target and from it.
    pub rates: [f64; 2],
    /// Each way, and at most `jitter` more.
    pub delay: Duration,
    pub jitter: Duration,
    /// How late any thread may wake.
    pub lateness: Duration,
    pub bursts: Vec<Burst>,
    /// All at one moment.
    pub faults: Vec<Fault>,
    pub fails_after: Duration,
    pub stop_time: Duration,
    /// Until a new worker is ready.
    pub restart: Duration,
}

/// Calls that the host makes without waiting, at `after` from its arming.
#[derive(Clone, Copy, Debug)]
pub struct Burst {
    pub after: Duration,
    pub count: u32,
    pub request_size: usize,
    pub reply_size: usize,
    pub duration: Duration,
}

impl Schedule {
    /// Links are as slow as `docs/safety.md` allows for the lease, or up to a hundred times faster.
    pub fn from_seed(seed: u64) -> Self {
        use Fault::*;
        let mut dice = Dice::new(seed);
        let lease = Duration::from_secs_f64(dice.spread(0.02, 2.0));
        let capacities = [(); 2].map(|()| dice.spread(2000.0, 200_000.0));
        let bursts = (0..dice.below(4)).map(|_| {
            let count = dice.spread(1.0, 60.0) as u32;
            let [request_size, reply_size] =
                capacities.map(|capacity| dice.spread(8.0, 4.0 * capacity / f64::from(count)) as usize);
            let (after, duration) =
                (dice.within(2 * lease), dice.within(2 * lease / count) / dice.spread(1.0, 100.0) as u32);
            Burst { after, count, request_size, reply_size, duration }
        });
        let mut bursts: Vec<_> = bursts.collect();
        bursts.sort_by_key(|burst| burst.after);
        let of_host = [HostKilled, HostFrozen, Deaf, Mute, CtrlC][dice.below(5) as usize];
        let faults = match dice.below(12) {
            0..3 => vec![],
            3..8 => vec![of_host],
            8 => vec![SupervisorFrozen, of_host],
            9 => vec![SupervisorFrozen],
            10 => vec![WorkerFrozen],
            _ => vec![WorkerKilled],
        };
        Self {
            seed,
            lease,
            renewal: if dice.below(4) == 0 { Renewal::Calls } else { Renewal::Background },
            is_paced: true,
            rates: capacities.map(|capacity| capacity / lease.as_secs_f64()),
            delay: lease.mul_f64(dice.spread(0.0002, 0.15)),
            jitter: lease.mul_f64(dice.spread(0.0001, 0.02)),
            lateness: lease.mul_f64(dice.spread(0.0001, 0.02)).min(Duration::from_millis(5)),
            bursts,
            faults,
            fails_after: dice.within(4 * lease),
            stop_time: dice.within(Duration::from_millis(30)),
            restart: dice.within(Duration::from_millis(50)),
        }
    }

    /// How long the work takes with nothing but the link and the driver in its way, one thing at a time.
    pub fn least_time(&self) -> Duration {
        let one =
            |it: &Burst| self.time_of(it.request_size, 0) + it.duration + self.time_of(it.reply_size, 1);
        2 * self.lease + self.bursts.iter().map(|burst| burst.count * one(burst)).sum::<Duration>()
    }

    /// How long `bytes` take in the direction `way`.
    pub fn time_of(&self, bytes: usize, way: usize) -> Duration {
        Duration::from_secs_f64(bytes as f64 / self.rates[way])
    }
}

/// SplitMix64.
pub struct Dice(u64);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(seed.wrapping_mul(0x2545_f491_4f6c_dd1d))
    }

    fn fraction(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) >> 11) as f64 / (1u64 << 53) as f64
    }

    fn below(&mut self, limit: u32) -> u32 {
        (self.fraction() * f64::from(limit)) as u32
    }

    pub fn within(&mut self, limit: Duration) -> Duration {
        Duration::from_nanos((limit.as_nanos() as f64 * self.fraction()) as u64)
    }

    /// Evenly on a logarithmic scale.
    fn spread(&mut self, low: f64, high: f64) -> f64 {
        low * (high / low).powf(self.fraction())
    }
}
