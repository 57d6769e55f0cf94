//! What one open page is sent: server-sent events, each a JSON object of what has changed.
//!
//! A page has only a place in each plot's history, so a slow one skips samples and costs no memory.

use std::collections::HashMap;
use std::time::Duration;

use serde_json::{Map, Value as Json, json};

use super::board::{Board, wall_clock};

const VERSION: u32 = 1;
pub(super) const PERIOD: Duration = Duration::from_millis(25);

/// What a page has been sent so far.
#[derive(Default)]
pub(super) struct Feed {
    sent: Map<String, Json>,
    /// Its place in each plot's history.
    seen: HashMap<u64, u64>,
}

impl Feed {
    pub fn next(&mut self, board: &Board) -> String {
        let Feed { sent, seen } = self;
        let (targets, mut plots, mut samples) = (board.targets(), Vec::new(), Map::new());
        let seen_before = std::mem::take(seen);
        for (source, its_plots) in board.plots() {
            for plot in its_plots {
                let place = seen.entry(plot.id).or_insert(seen_before.get(&plot.id).copied().unwrap_or(0));
                let (mut description, rows) = plot.report(place);
                description["target"] = source.as_str().into();
                plots.push(description);
                if !rows.is_empty() {
                    samples.insert(plot.id.to_string(), rows.into());
                }
            }
        }
        let (arms, poses) = board.arms().iter().map(|arm| arm.report()).unzip();
        let targets = targets.iter().map(|target| target.report()).collect();

        let mut event = json!({ "version": VERSION, "now": wall_clock() - board.epoch });
        event["samples"] = samples.into();
        for (name, list) in [("targets", targets), ("plots", plots), ("arms", arms), ("poses", poses)] {
            let list = Json::Array(list);
            if sent.get(name) != Some(&list) {
                event[name] = list.clone();
                sent.insert(name.into(), list);
            }
        }
        format!("data: {event}\n\n")
    }
}
