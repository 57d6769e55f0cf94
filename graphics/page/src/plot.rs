//! The recent samples of one stream, as rows of a time and a number for each line of its plot.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde_json::{Value as Json, json};
use unixio::lock;
use vxws_protocol::Value;

/// For one target.
pub(super) const MAX_PLOTS: usize = 64;
const MAX_LINES: usize = 16;
/// What a page that has just opened gets to see: this long, within this many numbers.
const HISTORY_SECONDS: f64 = 30.0;
const HISTORY_NUMBERS: usize = 1 << 18;
const MAX_TEXT: usize = 200;

pub(super) struct Plot {
    pub id: u64,
    pub label: String,
    history: Mutex<History>,
}

#[derive(Default)]
struct History {
    lines: Vec<String>,
    /// A row of NaN breaks the lines, where samples are missing.
    rows: VecDeque<f64>,
    /// How many rows there have ever been.
    count: u64,
    last_time: f64,
    next_sequence: Option<u64>,
    missed: u64,
    /// The latest value, if it is a string.
    text: Option<String>,
    has_ended: bool,
}

impl Plot {
    pub fn new(label: String) -> Plot {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Plot { id: NEXT_ID.fetch_add(1, Relaxed), label, history: Mutex::default() }
    }

    pub fn record(&self, sequence: u64, time: f64, value: &Value) {
        let numbers = numbers_of(value, MAX_LINES);
        let mut history = lock(&self.history);
        if numbers.len() > history.lines.len() {
            history.lines.clear();
            name_lines(value, "", &mut history.lines);
            history.rows.clear();
        }
        let missed = history.next_sequence.map_or(0, |next| sequence.saturating_sub(next));
        if missed > 0 {
            history.missed = history.missed.saturating_add(missed);
            history.break_lines();
        }
        history.next_sequence = Some(sequence.saturating_add(1));
        history.text = text_of(value);
        // Whole microseconds make short text.
        history.push((time * 1e6).round() / 1e6, &numbers);
    }

    pub fn end(&self) {
        let mut history = lock(&self.history);
        (history.has_ended, history.next_sequence) = (true, None);
    }

    pub fn resume(&self) {
        let mut history = lock(&self.history);
        history.has_ended = false;
        history.break_lines();
    }

    pub fn has_ended(&self) -> bool {
        lock(&self.history).has_ended
    }

    /// A description, and the rows after the first `seen`, which then counts them too.
    pub fn report(&self, seen: &mut u64) -> (Json, Vec<f64>) {
        let history = lock(&self.history);
        let History { lines, rows, missed, text, has_ended, .. } = &*history;
        let unseen = ((history.count - *seen) as usize).saturating_mul(1 + lines.len());
        *seen = history.count;
        let description = json!({
            "id": self.id, "label": self.label, "lines": lines, "missed": missed, "text": text, "ended": has_ended,
        });
        (description, rows.range(rows.len().saturating_sub(unseen)..).copied().collect())
    }
}

impl History {
    fn break_lines(&mut self) {
        self.push(self.last_time, &[]);
    }

    fn push(&mut self, time: f64, numbers: &[f64]) {
        self.last_time = self.last_time.max(time);
        self.rows.push_back(self.last_time);
        self.rows.extend(numbers.iter().copied().chain(std::iter::repeat(f64::NAN)).take(self.lines.len()));
        self.count += 1;
        while self.rows.len() > HISTORY_NUMBERS || self.rows[0] < self.last_time - HISTORY_SECONDS {
            self.rows.drain(..=self.lines.len());
        }
    }
}

pub(super) fn text_of(value: &Value) -> Option<String> {
    let Value::Bytes(bytes) = value else { return None };
    Some(String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_TEXT)]).into_owned())
}

/// The first `most` numbers in `value`.
pub(super) fn numbers_of(value: &Value, most: usize) -> Vec<f64> {
    fn gather(value: &Value, most: usize, numbers: &mut Vec<f64>) {
        let room = most - numbers.len();
        match value {
            _ if room == 0 => {}
            Value::Integer(number) => numbers.push(*number as f64),
            Value::Unsigned(number) => numbers.push(*number as f64),
            Value::Float(number) => numbers.push(*number),
            Value::Integers(elements) | Value::IntegerMatrix { elements, .. } => {
                numbers.extend(elements.iter().take(room).map(|number| *number as f64));
            }
            Value::Floats(elements) | Value::FloatMatrix { elements, .. } => {
                numbers.extend(elements.iter().take(room));
            }
            Value::Struct(members) => members.iter().for_each(|(_, member)| gather(member, most, numbers)),
            Value::List(items) => items.iter().for_each(|item| gather(item, most, numbers)),
            Value::Nil | Value::Bytes(_) | Value::Handle { .. } => {}
        }
    }
    let mut numbers = Vec::new();
    gather(value, most, &mut numbers);
    numbers
}

/// Names the numbers of [`numbers_of`] as C would, such as `force[2]`.
fn name_lines(value: &Value, path: &str, names: &mut Vec<String>) {
    let room = MAX_LINES - names.len();
    match value {
        _ if room == 0 => {}
        Value::Struct(members) => {
            let dot = if path.is_empty() { "" } else { "." };
            members
                .iter()
                .for_each(|(name, member)| name_lines(member, &format!("{path}{dot}{name}"), names));
        }
        Value::List(items) => {
            items.iter().enumerate().for_each(|(at, item)| name_lines(item, &format!("{path}[{at}]"), names));
        }
        _ => names.extend((0..numbers_of(value, room).len()).map(|at| match value {
            Value::IntegerMatrix { columns, .. } | Value::FloatMatrix { columns, .. } => {
                let columns = (*columns as usize).max(1);
                format!("{path}[{}][{}]", at / columns, at % columns)
            }
            Value::Integers(_) | Value::Floats(_) => format!("{path}[{at}]"),
            _ => path.into(),
        })),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_struct_has_a_named_line_for_each_number() {
        let matrix = Value::IntegerMatrix { columns: 2, elements: vec![1, 2, 3, 4] };
        let inner = Value::Struct(vec![("name".into(), "text".into()), ("x".into(), Value::Float(0.5))]);
        let value = Value::Struct(vec![("m".into(), matrix), ("points".into(), Value::List(vec![inner]))]);
        let plot = Plot::new("pose".into());
        plot.record(0, 1.0, &value);
        let (description, rows) = plot.report(&mut 0);
        assert_eq!(description["lines"], json!(["m[0][0]", "m[0][1]", "m[1][0]", "m[1][1]", "points[0].x"]));
        assert_eq!(rows, [1.0, 1.0, 2.0, 3.0, 4.0, 0.5]);
    }

    #[test]
    fn missing_samples_and_numbers_break_the_lines() {
        let (plot, mut seen) = (Plot::new("force".into()), 0);
        plot.record(7, 1.0, &Value::Floats(vec![1.0, 2.0]));
        assert_eq!(plot.report(&mut seen).1, [1.0, 1.0, 2.0]);
        plot.record(10, 2.0, &Value::Floats(vec![3.0]));
        let (description, rows) = plot.report(&mut seen);
        assert_eq!(description["missed"], 2);
        assert_eq!(json!(rows), json!([1.0, null, null, 2.0, 3.0, null]));
    }

    #[test]
    fn history_is_bounded_in_time_and_size() {
        let (slow, wide) = (Plot::new("slow".into()), Plot::new("wide".into()));
        (0..100).for_each(|second| slow.record(second, second as f64, &Value::Integer(1)));
        assert_eq!(slow.report(&mut 0).1[0], 99.0 - HISTORY_SECONDS);
        let value = Value::Floats(vec![1.0; 1000]);
        (0..20_000).for_each(|sequence| wide.record(sequence, 0.0, &value));
        assert_eq!(wide.report(&mut 0).1.len(), HISTORY_NUMBERS - HISTORY_NUMBERS % (1 + MAX_LINES));
    }
}
