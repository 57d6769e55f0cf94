//! Plots of a recording. The page plays it by itself, so a Lisp reader of the same stream misses nothing.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use recording::Playlist;

use unixio::lock;

use super::board::wall_clock;
use super::plot::{MAX_PLOTS, Plot};

pub(super) struct Replay {
    pub playlist: Arc<Playlist>,
    pub plots: Mutex<Vec<Arc<Plot>>>,
}

impl Replay {
    pub fn start(playlist: Arc<Playlist>, epoch: f64) -> io::Result<Arc<Replay>> {
        let replay = Arc::new(Replay { playlist, plots: Mutex::default() });
        let played = replay.clone();
        unixio::signal::spawn_deaf("watch-replay", move || played.plot(wall_clock() - epoch)).map(|()| replay)
    }

    /// The recording's first sample is drawn at the page's time `start`.
    fn plot(&self, start: f64) {
        let (began, mut plots) = (Instant::now(), HashMap::new());
        // A fault in the file ends the plots, and `read` tells of it.
        _ = self.playlist.play(|cue| {
            // Full speed would leave nothing to see.
            let due = cue.due(self.playlist.speed.unwrap_or(1.0));
            std::thread::sleep(due.saturating_sub(began.elapsed()));
            if plots.len() < MAX_PLOTS && !plots.contains_key(&cue.stream) {
                let plot = Arc::new(Plot::new(cue.stream.to_string()));
                lock(&self.plots).push(plot.clone());
                plots.insert(cue.stream.clone(), plot);
            }
            if let Some(plot) = plots.get(&cue.stream) {
                plot.record(cue.sample.sequence, start + due.as_secs_f64(), &cue.sample.value);
            }
            true
        });
        plots.values().for_each(|plot| plot.end());
    }
}
