//! Nothing that is stored is lost or changed in silence, and what version 1 stored still opens.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::PathBuf;
use std::process::Command;

use reus_tests::{Outcome, binary, finish, repository, reus};

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    fn of_version_1() -> Folder {
        let folder = Folder::new();
        for file in repository().join("tests/tests/files/version-1").read_dir().unwrap().map(Result::unwrap) {
            fs::copy(file.path(), folder.0.path().join(file.file_name())).unwrap();
        }
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Runs `program` after the shell commands `preparation`.
    fn run_after(&self, preparation: &str, program: &str) -> Outcome {
        fs::write(self.path("case.l"), program).unwrap();
        let mut shell = Command::new("sh");
        shell.arg("-c").arg(format!("{preparation}\nexec \"$0\" --script case.l")).arg(binary("reus"));
        finish(shell.current_dir(self.0.path()).env("HOME", self.0.path()))
    }

    #[track_caller]
    fn output(&self, program: &str) -> String {
        let outcome = self.run_after("", program);
        assert_eq!((outcome.status, &*outcome.stderr), (Some(0), ""), "{program}");
        outcome.stdout.trim().into()
    }
}

#[track_caller]
fn assert_fails(outcome: Outcome, words: &str) {
    assert!(outcome.status == Some(1) && outcome.stderr.contains(words), "{outcome:?} lacks {words:?}");
}

#[test]
fn version_1_of_each_format_opens() {
    let folder = Folder::of_version_1();
    let summary = "1.5 #f(0.1 2.0) 1180591620717411303424)";
    let program = r#"(load "compiled.so") (print (summary)) (print (send (read-file "dump.l") :gain))"#;
    assert_eq!(folder.output(program), format!("({summary}\n0.2"));
    let saved = finish(reus(folder.0.path()).args(["--image", "tool", "a"]));
    assert_eq!(saved.stdout.trim(), format!("(\"a\" {summary}"), "{saved:?}");

    let look = r#"(setq db (dbm-open "keys" 2))
                  (print (mapcar #'(lambda (key) (dbm-fetch db key)) '("k1" "k2" "k39" "new")))"#;
    let before = folder.read("keys.pag");
    assert_eq!(folder.output(look), r#"("changed" nil "value39" nil)"#);
    assert_eq!(folder.read("keys.pag"), before);
    folder.output(r#"(dbm-store (dbm-open "keys" 2) "new" "too")"#);
    assert_eq!(folder.output(look), r#"("changed" nil "value39" "too")"#);
}

#[test]
fn a_damaged_database_is_an_error_and_stays_as_it_is() {
    let (new, old) = (Folder::new(), Folder::of_version_1());
    new.output(
        r#"(setq db (dbm-open "keys" #x242)) (dotimes (i 1000) (dbm-store db (format nil "k~d" i) "value"))"#,
    );
    for folder in [new, old] {
        let mut damaged = folder.read("keys.pag");
        damaged[167] ^= 1;
        fs::write(folder.path("keys.pag"), &damaged).unwrap();
        for call in [r#"(dbm-fetch db "k30")"#, r#"(dbm-store db "a" "b")"#, "(dbm-firstkey db)"] {
            assert_fails(
                folder.run_after("", &format!(r#"(setq db (dbm-open "keys" 2)) {call}"#)),
                "damaged",
            );
        }
        assert_eq!(folder.read("keys.pag"), damaged);
    }
}

#[test]
fn forks_share_a_database_while_it_is_compacted() {
    let folder = Folder::new();
    let program = r#"
        (setq db (dbm-open "x" #x242) filler (make-string 2000))
        (defun work (name)
          (dotimes (i 600)
            (dbm-store db name filler)
            (dbm-store db (format nil "~a~d" name i) "")))
        (dolist (name '("a" "b" "c")) (when (zerop (unix:fork)) (work name) (unix:exit 0)))
        (work "d")
        (print (list (cadr (unix:wait)) (cadr (unix:wait)) (cadr (unix:wait))))
        (print (do ((key (dbm-firstkey db) (dbm-nextkey db)) (count 0 (1+ count))) ((null key) count)))"#;
    assert_eq!(folder.output(program), "(0 0 0)\n2404");
    assert!(folder.read("x.pag").len() < 400_000);
}

#[test]
fn a_database_without_room_to_be_rewritten_keeps_its_keys() {
    let folder = Folder::of_version_1();
    assert_fails(folder.run_after("ulimit -f 2", r#"(dbm-store (dbm-open "keys" 2) "a" "b")"#), "too large");
    assert_eq!(folder.output(r#"(print (dbm-fetch (dbm-open "keys" 2) "k39"))"#), r#""value39""#);
}

#[test]
fn no_flipped_bit_changes_what_a_compiled_file_or_a_saved_program_does() {
    let folder = Folder::new();
    fs::write(folder.path("gain.l"), "(defun gain () 1.0)").unwrap();
    let program = r#"
        (compile-file "gain")
        (setq good (read-binary-file "gain.so") refused 0)
        (dotimes (at (length good))
          (let ((bad (copy-seq good)))
            (setf (aref bad at) (logxor (aref bad at) (ash 1 (mod at 7))))
            (with-open-file (out "bad.so" :direction :output) (princ bad out))
            (defun gain () nil)
            (handler-case (progn (load "bad.so") (unless (eql (gain) 1.0) (print at)))
              (error (e) (incf refused)))))
        (print (> refused (- (length good) 80)))
        (setq good nil)
        (defun gain () 1.0)
        (sys:save "tool" "" 'gain)"#;
    assert_eq!(folder.output(program), "t");
    let changed = String::from_utf8(folder.read("tool")).unwrap().replace("f3ff000", "f3fb000");
    fs::write(folder.path("tool"), changed).unwrap();
    assert_fails(finish(reus(folder.0.path()).args(["--image", "tool"])), "damaged");
}

/// Each writes more than 2 kB to `out.so`.
const WRITERS: [&str; 7] = [
    r#"(dump-structure "out.so" big)"#,
    r#"(dump-object "out.so" big)"#,
    r#"(dump-loadable-structure "out.so" big)"#,
    r#"(pprint-file "big.l" "out.so")"#,
    r#"(print-functions "out.so" 'big)"#,
    r#"(compile-file "big.l" :o "out.so")"#,
    r#"(sys:save "out.so")"#,
];

fn with_big_source() -> Folder {
    let folder = Folder::new();
    fs::write(folder.path("big.l"), format!("(defun big () \"{}\") (setq big (big))", "x".repeat(3000)))
        .unwrap();
    folder
}

#[test]
fn a_full_disk_leaves_the_old_file() {
    let folder = with_big_source();
    fs::write(folder.path("out.so"), "old").unwrap();
    for writer in WRITERS {
        assert_fails(
            folder.run_after("ulimit -f 2", &format!(r#"(load "big.l") {writer}"#)),
            "cannot write out.so",
        );
        assert_eq!((&*folder.read("out.so"), folder.0.path().read_dir().unwrap().count()), (&b"old"[..], 3));
    }
}

#[test]
fn links_are_followed_and_modes_kept() {
    let folder = with_big_source();
    symlink("real", folder.path("out.so")).unwrap();
    for writer in WRITERS {
        fs::write(folder.path("real"), "old").unwrap();
        fs::set_permissions(folder.path("real"), fs::Permissions::from_mode(0o740)).unwrap();
        folder.output(&format!(r#"(load "big.l") {writer}"#));
        assert!(folder.path("out.so").is_symlink() && folder.read("real").len() > 3000, "{writer}");
        assert_eq!(folder.path("real").metadata().unwrap().permissions().mode() & 0o777, 0o740, "{writer}");
    }
}

#[test]
fn devices_and_fifos_are_written_in_place() {
    let folder = Folder::new();
    let program = r#"(unix:mknod "fifo" #o10600)
                     (setq reader (piped-fork "cat fifo"))
                     (dump-object "fifo" '(1 2))
                     (dump-object "/dev/stdout" (read reader) (probe-file "fifo"))"#;
    assert_eq!(folder.output(program), "(1 2)\n:fifo");
    assert_fails(folder.run_after("", r#"(dump-object "/dev/full" 1)"#), "No space left");
}

#[test]
fn output_that_is_lost_at_exit_gives_a_message_and_a_failing_status() {
    let folder = Folder::new();
    let left_open = r#"(setq log (open "/dev/full" :direction :output)) (princ "lost" log)"#;
    for ending in ["", "(exit)", "(unix:exit 0)"] {
        assert_fails(folder.run_after("", &format!("{left_open} {ending}")), "/dev/full: No space left");
    }
    assert_eq!(folder.run_after("", &format!("{left_open} (exit 5)")).status, Some(5));
    let collected = r#"(dotimes (i 50) (princ "lost" (open "/dev/full" :direction :output))) (sys:gc)"#;
    assert_fails(folder.run_after("", collected), "/dev/full: No space left");
    assert_fails(folder.run_after("exec >/dev/full", "(princ 1)"), "standard output: No space left");
    let too_long = r#"(princ (make-string 3000) (setq log (open "log" :direction :output)))"#;
    assert_fails(folder.run_after("ulimit -f 2", too_long), "log: File too large");
}
