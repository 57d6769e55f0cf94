//! The prompt on a pseudo-terminal, with and without line editing.

use crate::support::{Home, Terminal};

const KINDS: [&str; 2] = ["xterm", "dumb"];
const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";
const UP: &str = "\x1b[A";

#[test]
fn forms_span_lines_and_ctrl_d_leaves_one_level() {
    for kind in KINDS {
        let home = Home::with(&[]);
        let mut terminal = Terminal::at_prompt(&home, kind);
        terminal.ask("(list \")\" ; (\r(* 6 7))", "(\")\" 42)", "2.reus$ ");
        terminal.send("(car 1)\r").expect("3.E1-reus$ ");
        terminal.send("(car 2)\r").expect("4.E2-reus$ ");
        terminal.send(CTRL_D).expect("4.E1-reus$ ");
        terminal.send("reset\r").expect("5.reus$ ");
        assert_eq!(terminal.send(CTRL_D).process.status(), Some(0));
    }
}

#[test]
fn ctrl_c_breaks_a_loop_a_wait_and_a_line() {
    for kind in KINDS {
        let home = Home::with(&[]);
        let mut terminal = Terminal::at_prompt(&home, kind);
        terminal.send("(progn (setq on t) (print (* 11 11)) (while on) (* 12 12))\r").expect("121\n");
        terminal.send(CTRL_C).expect("2.B1-reus$ ");
        terminal.ask("(progn (setq on nil) (resume))", "144", "3.reus$ ");
        terminal
            .send("(unwind-protect (progn (print (* 11 11)) (read-line)) (print (* 13 13)))\r")
            .expect("121\n");
        terminal.send(CTRL_C).expect("4.B1-reus$ ");
        terminal.send(CTRL_D).expect("169\n");
        terminal.expect("4.reus$ ");
        terminal.send("(half a form").expect("form");
        terminal.send(CTRL_C).expect("\n");
        terminal.expect("4.reus$ ");
        terminal.ask("* 6 7", "42", "5.reus$ ");
    }
}

#[test]
fn ctrl_c_in_a_file_leads_to_the_prompt() {
    let home = Home::with(&[("busy.l", "(print (* 11 11)) (loop)")]);
    let mut terminal = Terminal::start(&home, "xterm", &["busy.l"]);
    terminal.expect("121\n");
    terminal.send(CTRL_C).expect("1.reus$ ");
}

#[test]
fn a_dumb_terminal_gets_no_escape_sequence() {
    let home = Home::with(&[]);
    let mut terminal = Terminal::start(&home, "dumb", &[]);
    let shown = terminal.send("(car 1)\r").expect("E1-reus$ ");
    assert!(shown.contains("list expected") && !shown.contains('\x1b'), "{shown:?}");
}

#[test]
fn unknown_words_go_to_the_shell() {
    for kind in KINDS {
        let home = Home::with(&[]);
        let mut terminal = Terminal::at_prompt(&home, kind);
        terminal.ask("echo abc | tr a-z A-Z", "ABC", "reus$ ");
        terminal.ask("lenght '(1)", "did you mean length?", ".reus$ ");
    }
}

#[test]
fn history_outlives_the_process() {
    let home = Home::with(&[]);
    let mut first = Terminal::at_prompt(&home, "xterm");
    first.ask("(* 6\r7)", "42", "2.reus$ ");
    first.ask("+ 1 1", "2", "3.reus$ ");
    first.ask("h", " 2: + 1 1", "4.reus$ ");
    first.send("! 2\r").expect("5.reus$ + 1 1");
    first.ask("00", "101", "6.reus$ ");
    first.ask("(* 6\r9)", "54", "7.reus$ ");
    assert_eq!(first.send(CTRL_D).process.status(), Some(0));
    Terminal::at_prompt(&home, "xterm").ask(UP, "54", "2.reus$ ");
}

#[test]
fn tab_completes_symbols_methods_and_files() {
    let setup = "(defclass valve) (defmethod valve (:open-wide () (* 6 7))) (setq v (instance valve))";
    let home = Home::with(&[("valves and pumps.l", setup)]);
    let mut terminal = Terminal::at_prompt(&home, "xterm");
    terminal.ask("(load \"val\t\")", "t", "2.reus$ ");
    terminal.ask("(send v :op\t)", "42", "3.reus$ ");
    terminal.ask("(lisp-implementation-t\t)", "\"EusLisp\"", "4.reus$ ");
    terminal.ask("(length (sys:gcti\t))", "3", "5.reus$ ");
}

#[test]
fn the_matching_parenthesis_is_shown() {
    let home = Home::with(&[]);
    Terminal::at_prompt(&home, "xterm").send("(list (+ 1 2)").expect("(list \x1b[1;7m(\x1b[0m+ 1 2)");
}

#[test]
fn lines_typed_ahead_all_run_but_a_paste_stops_at_an_error() {
    let home = Home::with(&[]);
    let mut terminal = Terminal::at_prompt(&home, "xterm");
    terminal.send("(setq a 6)\r(setq b 7)\r(* a b)\r").expect("42\n");
    terminal.expect("4.reus$ ");
    terminal.send("\x1b[200~(setq a 1)\n\n(car a)\n(setq a 2)\x1b[201~\r").expect("5.E1-reus$ ");
    terminal.send(CTRL_D).expect("5.reus$ ");
    terminal.ask("(list a a)", "(1 1)", "6.reus$ ");
}

#[test]
fn handlers_run_while_a_line_is_edited() {
    let handlers = "(unix:signal 10 #'(lambda (&rest all) (format t \"sensor ~d~%\" (* 6 7))))
                    (unix:signal 12 #'(lambda (&rest all) (car 1)))
                    (unix:signal 14 #'(lambda (&rest all) (print (* 11 11)) (loop)))
                    (unix:signal 15 #'(lambda (&rest all) (exit 3)))";
    let home = Home::with(&[(".eusrc", handlers)]);
    let mut terminal = Terminal::at_prompt(&home, "xterm");
    let process = nix::unistd::Pid::from_raw(terminal.process.0.id() as i32);
    let signal = |number: i32| {
        nix::sys::signal::kill(process, nix::sys::signal::Signal::try_from(number).unwrap()).unwrap()
    };
    terminal.send("(+ 100 ").expect("100 ");
    for (number, shown) in [(10, "sensor 42\n"), (12, "list expected")] {
        signal(number);
        terminal.expect(shown);
        terminal.expect("1.reus$ (+ 100 ");
    }
    terminal.ask("11)", "111", "2.reus$ ");
    signal(14);
    terminal.expect("121\n");
    terminal.expect("2.reus$ ");
    terminal.send(CTRL_C).expect("\n");
    terminal.expect("2.reus$ ");
    terminal.ask("* 5 5", "25", "3.reus$ ");
    assert!(terminal.is_in_raw_mode());
    signal(15);
    assert_eq!((terminal.process.status(), terminal.is_in_raw_mode()), (Some(3), false));
}

#[test]
fn a_program_reads_its_own_lines() {
    let home = Home::with(&[]);
    let mut terminal = Terminal::at_prompt(&home, "xterm");
    terminal.send("(progn (print (* 11 11)) (list (read)))\r").expect("121\n");
    terminal.ask("abc", "(abc)", "2.reus$ ");
    terminal.send("(progn (print (* 11 11)) (read-line))\r").expect("121\n");
    terminal.ask("def", "\"def\"", "3.reus$ ");
}

#[test]
fn def_async_and_a_forked_lisp_work_at_the_prompt() {
    for kind in KINDS {
        let setup = "(def-async (open \"sensor\") #'(lambda (s) (format t \"got ~s~%\" (read-line s))))";
        let home = Home::with(&[]);
        nix::unistd::mkfifo(&home.path("sensor"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        // Holding both ends keeps either open from waiting, and the reader from seeing the end.
        let mut sensor = std::fs::File::options().read(true).write(true).open(home.path("sensor")).unwrap();
        let mut terminal = Terminal::at_prompt(&home, kind);
        terminal.send(setup).send("\r").expect("2.reus$ ");
        std::io::Write::write_all(&mut sensor, b"42\n").unwrap();
        terminal.expect("got \"42\"\n");
        let ask = "(let ((p (piped-fork))) (print '(car 1) p) (print '(* 6 7) p) (finish-output p) (prog1 (list (read p)) (close p)))";
        terminal.ask(ask, "(42)", "3.reus$ ");
    }
}

#[test]
fn more_uses_the_pager() {
    let home = Home::with(&[(".eusrc", "(unix:putenv \"PAGER=tr a-z A-Z\")")]);
    Terminal::at_prompt(&home, "xterm").ask("(more (print 'paged))", "PAGED", "2.reus$ ");
}

#[test]
fn the_top_selector_and_the_timer_job_run_while_the_prompt_waits() {
    for kind in ["xterm", "dumb"] {
        let home = Home::with(&[]);
        nix::unistd::mkfifo(&home.path("sensor"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        let mut sensor = std::fs::File::options().read(true).write(true).open(home.path("sensor")).unwrap();
        let mut terminal = Terminal::at_prompt(&home, kind);
        let serve = "(let ((s (open \"sensor\"))) (send *top-selector* :add-port s #'(lambda () (print (1+ (read s))))))";
        terminal.send(serve).send("\r").expect("2.reus$ ");
        std::io::Write::write_all(&mut sensor, b"41 ").unwrap();
        terminal.expect("42\n");
        let job = "(setq *top-selector-interval* 0.01 *timer-job* (list #'(lambda () (print (* 7 111)) (setq *timer-job* nil))))";
        terminal.send(job).send("\r").expect("777\n");
        std::io::Write::write_all(&mut sensor, b"oops ").unwrap();
        terminal.expect("error: ");
        terminal.ask("(length (send *top-selector* :streams))", "0", "4.reus$ ");
    }
}
