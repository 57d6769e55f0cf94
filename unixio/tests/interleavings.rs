//! The ring's protocol, in every interleaving and reordering that `loom` knows.

#[path = "../src/ring/slots.rs"]
mod slots;

use loom::sync::Arc;
use loom::sync::atomic::{AtomicU64, fence};
use slots::Slots;

/// The count, and two slots of two elements.
struct Memory([AtomicU64; 7]);

impl Memory {
    fn slots(&self) -> Slots<'_> {
        Slots { count: &self.0[0], words: &self.0[1..], length: 2, capacity: 2 }
    }
}

fn sample(number: u64) -> [u64; 2] {
    [10 * number, 10 * number + 1]
}

/// Runs `read` on a ring that has one sample, while a writer adds two and so overwrites that one.
fn while_overtaken(read: fn(Slots)) {
    loom::model(move || {
        let memory = Arc::new(Memory(std::array::from_fn(|_| AtomicU64::new(0))));
        memory.slots().write(sample(1).into_iter());
        let reader = loom::thread::spawn({
            let memory = memory.clone();
            move || read(memory.slots())
        });
        for number in 2..=3 {
            assert_eq!(memory.slots().write(sample(number).into_iter()), number);
        }
        reader.join().unwrap();
    });
}

#[test]
fn the_next_sample_is_whole_and_none_before_it_is_still_there() {
    while_overtaken(|slots| {
        let mut found = [0; 2];
        if let Some(number) = slots.next(0, &mut found) {
            assert_eq!(found, sample(number));
            assert!(number <= 2);
        }
    });
}

#[test]
fn a_sample_that_is_counted_can_be_read() {
    while_overtaken(|slots| {
        let mut found = [0; 2];
        if slots.count() >= 2 {
            assert_eq!((slots.next(1, &mut found), found), (Some(2), sample(2)));
        }
    });
}

#[test]
fn the_latest_sample_is_whole_and_there_always_is_one() {
    while_overtaken(|slots| {
        let mut found = [0; 2];
        let number = slots.latest(&mut found).expect("the ring has a sample");
        assert_eq!(found, sample(number));
    });
}
