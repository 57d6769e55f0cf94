//! Streams as a whole process shows them: exits, signals, forks and running out of descriptors.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use reus_tests::{reus, run_program};

#[track_caller]
fn assert_prints(program: &str, expected: &str) {
    let outcome = run_program(program, &[]);
    assert_eq!((outcome.status, &*outcome.stdout, &*outcome.stderr), (Some(0), expected, ""));
}

#[test]
fn a_file_that_is_left_open_gets_its_output_at_exit() {
    let folder = tempfile::tempdir().unwrap();
    let program = r#"(princ "kept" (setq file (open "out" :direction :output)))"#;
    assert_eq!(reus_tests::finish(reus(folder.path()).args(["-e", program])).status, Some(0));
    assert_eq!(std::fs::read_to_string(folder.path().join("out")).unwrap(), "kept");
}

#[test]
fn a_forked_child_does_not_repeat_pending_output() {
    assert_prints(r#"(princ "once") (if (= (unix:fork) 0) (exit 0) (unix:wait))"#, "once");
}

#[test]
fn streams_that_are_garbage_are_flushed_and_give_back_their_descriptors() {
    let folder = tempfile::tempdir().unwrap();
    let program = r#"(dotimes (i 2000) (princ "x" (open "out" :direction :output :if-exists :append)))"#;
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", r#"ulimit -n 64; exec "$0" -e "$1""#]).arg(reus_tests::binary("reus")).arg(program);
    let outcome =
        reus_tests::finish(shell.current_dir(folder.path()).env("HOME", folder.path()).stdin(Stdio::null()));
    assert_eq!((outcome.status, &*outcome.stderr), (Some(0), ""));
    assert_eq!(std::fs::read(folder.path().join("out")).unwrap().len(), 2000);
}

#[test]
fn a_handler_runs_during_a_read_and_may_use_the_same_stream() {
    let program = r#"
        (unix:mknod "fifo" #o10600)
        (setq both (open "fifo" :direction :io))
        (unix:signal unix::sigalrm #'(lambda (signal code) (format both "first second~%") (print (read both))))
        (defun wait-for-second () (unix:ualarm 50000 0) (print (read both)))
        (wait-for-second)"#;
    assert_prints(program, "first\nsecond\n");
}

#[test]
fn a_handler_can_end_the_wait_to_open_a_fifo() {
    let program = r#"
        (unix:mknod "fifo" #o10600)
        (setq waiting nil)
        (unix:signal unix::sigalrm #'(lambda (signal code) (when waiting (setq waiting nil) (throw :late :gave-up))))
        (print (catch :late (setq waiting t) (unix:ualarm 50000 50000) (open "fifo")))"#;
    assert_prints(program, ":gave-up\n");
}

#[test]
fn a_fifo_is_not_trusted() {
    let program = r##"
        (unix:mknod "fifo" #o10600)
        (setq both (open "fifo" :direction :io))
        (format both "#.(print 'ran)~%")
        (print (handler-case (read both) (error () :refused)))"##;
    assert_prints(program, ":refused\n");
}

#[test]
fn a_prompt_reaches_a_pipe_before_the_answer_is_awaited() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = reus(folder.path());
    command.args(["-e", r#"(progn (princ "name?") (print (read-line)) (exit))"#]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut output, mut text) = (BufReader::new(child.stdout.take().unwrap()), Vec::new());
    output.read_until(b'?', &mut text).unwrap();
    child.stdin.take().unwrap().write_all(b"arm\n").unwrap();
    output.read_until(b'\n', &mut text).unwrap();
    assert_eq!((&*text, child.wait().unwrap().code()), (&b"name?\"arm\"\n"[..], Some(0)));
}

#[test]
fn a_stream_leaves_alone_a_descriptor_that_was_closed_behind_it_and_reused() {
    let program = r#"
        (setq old (open "/dev/null"))
        (unix:uclose (send old :infd))
        (setq new (open "new" :direction :output))
        (print (= (send old :fd) (send new :fd)))
        (close old)
        (print 'kept new)
        (print (read-file "new"))"#;
    assert_prints(program, "t\nkept\n");
}

// Deep data has a process to itself, since every collection that another test causes would scan its stack.
#[test]
fn data_nested_100_000_deep_is_read_and_printed() {
    let text = format!("{}a{}", "(".repeat(100_000), ")".repeat(100_000));
    assert!(run_program(&format!("(prin1 '{text})"), &[]).stdout == text);
}

#[test]
fn data_nested_beyond_the_limit_is_an_error() {
    let printing = "(let ((x nil)) (dotimes (i 200001) (setq x (list x))) (prin1-to-string x))";
    for program in ["(", "#(", "'", "#+"]
        .map(|opener| opener.repeat(200_001))
        .iter()
        .map(String::as_str)
        .chain([printing])
    {
        let outcome = run_program(program, &[]);
        assert!(outcome.status == Some(1) && outcome.stderr.contains("nested too deeply"), "{outcome:?}");
    }
}
