use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};

use super::*;

const ACCESS: Access = Access { write: true, create: true, truncate: false, permissions: 0o600 };

thread_local!(static STEPS_LEFT: Cell<usize> = const { Cell::new(usize::MAX) });

/// Fails for good once the steps have run out, so that nothing more reaches the label.
pub(super) fn crash_here() -> io::Result<()> {
    STEPS_LEFT.set(STEPS_LEFT.get().checked_sub(1).ok_or(io::ErrorKind::InvalidData)?);
    Ok(())
}

struct Files(tempfile::TempDir);

type Contents = Vec<(Vec<u8>, Vec<u8>)>;

fn pairs(count: usize) -> Contents {
    (0..count).map(|index| (format!("k{index:02}").into(), format!("value{index}").into())).collect()
}

impl Files {
    fn with(contents: &Contents) -> Files {
        let files = Files(tempfile::tempdir().unwrap());
        let mut database = files.open();
        contents.iter().for_each(|(key, datum)| assert!(database.store(key, datum, true).unwrap()));
        files
    }

    fn of_version_1(contents: &Contents) -> Files {
        let files = Files(tempfile::tempdir().unwrap());
        let length = |bytes: &[u8]| (bytes.len() as u32).to_le_bytes();
        let log =
            contents.iter().flat_map(|(key, datum)| [&length(key)[..], &length(datum), key, datum].concat());
        fs::write(files.path("x.pag"), log.collect::<Vec<_>>()).unwrap();
        fs::write(files.path("x.dir"), "reus dbm 1\n").unwrap();
        files
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn try_open(&self) -> io::Result<Database> {
        Database::open(self.path("x").as_os_str(), ACCESS)
    }

    fn open(&self) -> Database {
        self.try_open().unwrap()
    }

    fn bytes(&self) -> [Vec<u8>; 2] {
        ["x.dir", "x.pag"].map(|name| fs::read(self.path(name)).unwrap())
    }

    /// A store must fail, and leave the files as they are.
    #[track_caller]
    fn assert_damaged(&self, case: impl std::fmt::Debug) {
        let before = self.bytes();
        let outcome = self.try_open().and_then(|mut database| database.store(b"a", b"b", true));
        assert_eq!(outcome.map_err(|error| error.kind()), Err(io::ErrorKind::InvalidData), "{case:?}");
        assert_eq!(self.bytes(), before, "{case:?}");
    }
}

fn contents(database: &mut Database) -> Contents {
    let mut all = Contents::new();
    while let Some(key) = database.key_after(all.last().map(|last| &last.0[..])).unwrap() {
        all.push((key.clone(), database.fetch(&key).unwrap().unwrap()));
    }
    all
}

fn flip(path: &Path, bit: usize) {
    let (file, mut byte) = (File::options().read(true).write(true).open(path).unwrap(), [0]);
    file.read_exact_at(&mut byte, bit as u64 / 8).unwrap();
    file.write_all_at(&[byte[0] ^ 1 << (bit % 8)], bit as u64 / 8).unwrap();
}

#[test]
fn a_record_cut_anywhere_loses_only_itself() {
    for (make, size) in [(Files::with as fn(&Contents) -> Files, 25), (Files::of_version_1, 17)] {
        for lost in 1..size {
            let files = make(&pairs(2));
            let mut first = files.open();
            assert_eq!(contents(&mut first), pairs(2));
            first.log.set_len(2 * size - lost).unwrap();
            files.open().store(b"new", b"", false).unwrap();
            assert_eq!(contents(&mut first), [pairs(1), vec![(b"new".into(), vec![])]].concat());
        }
    }
}

#[test]
fn zeros_after_a_loss_of_power_are_dropped() {
    let files = Files::with(&pairs(2));
    files.open().log.set_len(4096).unwrap();
    assert_eq!(contents(&mut files.open()), pairs(2));
}

#[test]
fn any_flipped_bit_is_an_error_that_changes_nothing() {
    let files = Files::with(&pairs(4));
    files.open().delete(b"k01").unwrap();
    for (name, bytes) in ["x.dir", "x.pag"].into_iter().zip(files.bytes()) {
        for bit in 0..8 * bytes.len() {
            flip(&files.path(name), bit);
            files.assert_damaged((name, bit));
            flip(&files.path(name), bit);
        }
    }
}

#[test]
fn damage_after_the_first_read_is_seen_too() {
    let files = Files::with(&pairs(2));
    let mut database = files.open();
    assert_eq!(contents(&mut database), pairs(2));
    flip(&files.path("x.pag"), 8 * 20);
    assert!(database.fetch(b"k00").unwrap_err().to_string().contains("damaged"));
}

#[test]
fn a_damaged_length_in_version_1_is_not_taken_for_a_crash() {
    let files = Files::of_version_1(&pairs(40));
    // The lengths of the third record. These bits make it end in the middle of another, or past the end.
    for bit in 8 * 34..8 * 42 {
        flip(&files.path("x.pag"), bit);
        files.assert_damaged(bit);
        flip(&files.path("x.pag"), bit);
    }
}

#[test]
fn version_1_is_read_as_it_is_and_rewritten_by_the_first_change() {
    let files = Files::of_version_1(&pairs(30));
    let (before, mut reader) = (files.bytes(), files.open());
    assert_eq!(contents(&mut reader), pairs(30));
    assert_eq!(files.bytes(), before);
    files.open().delete(b"k29").unwrap();
    assert_eq!(contents(&mut reader), pairs(29));
    assert_eq!(reader.label.format, Format::Checked);
}

#[test]
fn the_log_stays_small_while_others_use_it() {
    let files = Files::with(&pairs(20));
    let mut idle = files.open();
    assert_eq!(contents(&mut idle), pairs(20));
    std::thread::scope(|threads| {
        for name in [b"w1", b"w2"] {
            let mut database = files.open();
            threads.spawn(move || {
                for turn in 0..=250 {
                    database.store(name, &[turn; 4000], true).unwrap();
                    assert_eq!(database.fetch(name).unwrap().unwrap(), [turn; 4000]);
                }
            });
        }
    });
    assert!(files.bytes()[1].len() < 300_000);
    let written = [b"w1", b"w2"].map(|name| (name.to_vec(), vec![250; 4000]));
    assert_eq!(contents(&mut idle), [&pairs(20)[..], &written].concat());
}

#[test]
fn a_crash_at_any_step_of_a_rewrite_loses_nothing() {
    let wasteful = |contents: &Contents| {
        let files = Files::with(&[contents.clone(), vec![(b"big".into(), vec![7; 300_000])]].concat());
        files.open().delete(b"big").unwrap();
        files
    };
    for make in [wasteful, Files::of_version_1] {
        for steps in 0..=8 {
            let files = make(&pairs(9));
            let (mut crashing, mut other) = (files.open(), files.open());
            assert_eq!(contents(&mut other), pairs(9));
            STEPS_LEFT.set(steps);
            let outcome = crashing.store(b"k00", b"value0", true);
            STEPS_LEFT.set(usize::MAX);
            assert_eq!(outcome.is_ok(), steps == 8);
            assert_eq!(contents(&mut other), pairs(9));
            other.store(b"k09", b"value9", true).unwrap();
            assert_eq!(contents(&mut files.open()), pairs(10));
            assert!(files.bytes()[1].len() < 1000);
        }
    }
}

#[test]
fn emptying_a_database_is_seen_even_if_it_grows_again() {
    let files = Files::with(&vec![(b"old".into(), vec![])]);
    let mut reader = files.open();
    assert_eq!(contents(&mut reader).len(), 1);
    let mut emptied =
        Database::open(files.path("x").as_os_str(), Access { truncate: true, ..ACCESS }).unwrap();
    pairs(3).iter().for_each(|(key, datum)| assert!(emptied.store(key, datum, true).unwrap()));
    assert_eq!(contents(&mut reader), pairs(3));
}
