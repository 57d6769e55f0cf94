//! `reus call` and its relatives, as a script uses them.

use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::Signal;
use reus_tests::{Outcome, binary, finish, reus};
use serde_json::{Value as Json, json};

use crate::support::{Lab, SAFE, assert_has, signal};

/// The words of `line` are split at spaces.
fn command(lab: &Lab, port: u16, line: &str) -> Command {
    let (mut command, words) = (reus(lab.folder()), line.split(' ').collect::<Vec<_>>());
    command.args([words[0], "--port", &port.to_string()]).args(&words[1..]);
    command
}

fn run(lab: &Lab, port: u16, line: &str) -> Outcome {
    finish(&mut command(lab, port, line))
}

/// Checks lines of `words => output`, with ` / ` between its lines, or `words !! status | part of the error`.
#[track_caller]
fn check(lab: &Lab, port: u16, cases: &str) {
    for case in cases.lines().map(str::trim).filter(|case| !case.is_empty()) {
        if let Some((line, expected)) = case.split_once(" =>") {
            let Outcome { status, stdout, stderr } = run(lab, port, line);
            let printed = stdout.lines().collect::<Vec<_>>().join(" / ");
            assert_eq!((status, &*printed, &*stderr), (Some(0), expected.trim(), ""), "{line}");
        } else {
            let (line, expected) = case.split_once(" !! ").unwrap();
            let (status, words) = expected.split_once(" | ").unwrap();
            let outcome = run(lab, port, line);
            assert_eq!((outcome.status, &*outcome.stdout), (status.parse().ok(), ""), "{line}: {outcome:?}");
            assert_has(&outcome.stderr, &[words]);
        }
    }
}

fn json_lines(outcome: &Outcome) -> Vec<Json> {
    outcome.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn a_call_takes_every_kind_of_argument() {
    let lab = Lab::new();
    lab.write(".eusrc", "(print 'loaded)");
    lab.write("call", "(print 'loaded)");
    check(
        &lab,
        lab.serve(&[]).port,
        r#"
        call add 40 -0x2 => 38
        call add -1 --json -2 => {"value":-3,"written":{}}
        call fabs -1e-3 => 0.001
        call fabs -inf => inf
        call --json fabs -inf => {"value":"Infinity","written":{}}
        call echo_unsigned 18446744073709551615 => 18446744073709551615
        call strlen "123" => 3
        call strlen -- --json => 6
        call greeting => hello
        call upcase abc => ABC / argument 1: "ABC"
        call gait_number GAIT_TROT => 4
        call set_gain 2 =>
        call vadd [1,2,3] [0.1,0.5,-1] --result floats:2 => [1.100000023841858,2.5]
        call transpose [[1,2,3],[4,5,6]] --result floats:6 => [1.0,4.0,2.0,5.0,3.0,6.0]
        call scale [1,2] 2 1.5 --json => {"value":null,"written":{"1":[1.5,3.0]}}
        call mirror {"x":1,"y":-2.5} => {"x":-2.5,"y":1.0}
        call shift [{"x":1},{}] 2 => argument 1: [{"x":2.0,"y":0.0},{"x":1.0,"y":0.0}]
        call device_id null => -1
        call add 1 -2 --classic => -1
        call sqrt 4.0 --classic --result float => 2.0
        "#,
    );
}

#[test]
fn the_exit_status_tells_what_went_wrong() {
    let lab = Lab::new();
    lab.keygen("robot.key");
    let mut server = lab.serve(&["--key", "robot.key"]);
    check(
        &lab,
        server.port,
        r#"
        call --key robot.key --host 127.0.0.1 add 1 2 => 3
        call --key robot.key absent !! 1 | no such symbol
        call --key robot.key add 1 two !! 1 | argument 2
        stop --key robot.key !! 1 | not confirmed
        call add 1 -99999999999999999999 !! 2 | '-99999999999999999999'
        call add [1,2 !! 2 | not JSON
        call add --result floats !! 2 | floats:3
        sample gain --rate -1 !! 2 | 20000
        status --key missing.key !! 2 | missing.key
        status !! 4 | needs a key
        call --key robot.key crash !! 6 | SIGSEGV
        "#,
    );
    server.end(Signal::SIGTERM);
    let outcome = run(&lab, server.port, "status --json");
    assert_eq!((outcome.status, &json_lines(&outcome)[0]["error"]["kind"]), (Some(3), &json!("unreachable")));
}

#[test]
fn stop_stops_a_robot_that_another_host_controls() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let state = || json_lines(&run(&lab, server.port, "status --json")).remove(0);
    assert_eq!(state()["state"], "idle");
    let mut lisp = lab.connect(server.port, "");
    lisp.run("(vxw-arm s :lease 600)");
    assert_has(&run(&lab, server.port, "status --check").stdout, &["state: armed\n"]);
    check(
        &lab,
        server.port,
        "
        call move 1 !! 1 | in control
        stop --reason lunch => stopped
        call move 1 !! 5 | lunch
        status --check !! 5 | lunch
        call read_gain => 1.5
        stop --classic !! 1 | vxws 2
        ",
    );
    assert_eq!((lab.count("stop"), lab.count("move 1"), &state()["state"]), (1, 0, &json!("stopped")));
    assert_has(&run(&lab, server.port, "status --classic").stdout, &["protocol: classic\n"]);
}

#[test]
fn symbols_are_listed_with_their_declarations() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let listed = run(&lab, server.port, "symbols").stdout;
    assert_has(&listed, &["add\tfunction\tdriver.so\tint add(int a, int b)\n", "gain\tvariable\t"]);
    assert!(!listed.contains("strlen"));
    let all = json_lines(&run(&lab, server.port, "symbols --system --json")).remove(0);
    assert!(all.as_array().unwrap().iter().any(|it| it["name"] == "strlen" && it["library"].is_null()));
}

/// Returns once it has printed a sample.
fn start_sampling(lab: &Lab, port: u16, line: &str) -> Child {
    let mut child = command(lab, port, line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut first = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut first).unwrap();
    assert!(first.starts_with("0\t") && first.ends_with("\t1.5\n"), "{first}");
    child
}

#[test]
fn sampling_ends_by_count_time_pipe_signal_or_loss() {
    let lab = Lab::new();
    let mut server = lab.serve(&[]);
    let samples = json_lines(&run(&lab, server.port, "sample add 1 -3 --rate 500 --count 5 --json"));
    assert_eq!((samples.len(), &samples[0]["sequence"], &samples[4]["value"]), (5, &json!(0), &json!(-2)));
    assert_eq!(run(&lab, server.port, "sample gain --duration 0.1").status, Some(0));

    let mut unread = start_sampling(&lab, server.port, "sample gain --rate 0.001");
    drop(unread.stdout.take());
    let ended = unread.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), &*ended.stderr), (Some(0), &b""[..]));

    let interrupted = start_sampling(&lab, server.port, "sample gain");
    signal(&interrupted, Signal::SIGTERM);
    let ended = interrupted.wait_with_output().unwrap();
    assert_eq!((ended.status.signal(), &*ended.stderr), (Some(libc::SIGTERM), &b""[..]));

    let abandoned = start_sampling(&lab, server.port, "sample gain --timeout 3");
    server.end(Signal::SIGTERM);
    assert_eq!(abandoned.wait_with_output().unwrap().status.code(), Some(6));
}

#[test]
fn the_help_and_the_completions_name_every_command() {
    let output = |name, flags: &[&str]| finish(Command::new(binary(name)).args(flags)).stdout;
    let commands = ["call", "symbols", "status", "stop", "sample"];
    let help = output("reus", &["--help"]);
    assert!(help.starts_with("An EusLisp prompt"), "{help}");
    commands.iter().for_each(|name| assert_has(&help, &[&format!("\n  {name} ")]));
    for shell in ["bash", "zsh", "fish"] {
        let [host, daemon] = ["reus", "vxwserv"].map(|name| output(name, &["--completions", shell]));
        assert_has(&host, &[&commands[..], &["heap-limit", "rate", "check"]].concat());
        assert_has(&daemon, &["keygen", "on-stop"]);
        assert!(!host.contains("jit-all") && !daemon.contains("attached"));
    }
    assert_has(&output("reus", &["--completions", "zsh"]), &["_reus_commands; _files", "(*[./]*) _files"]);
}

#[test]
fn c_data_is_reached_in_place() {
    let lab = crate::c_data::device_lab();
    let server = lab.serve(&[]);
    let opened = json_lines(&run(&lab, server.port, "call dev_open x {out} --json"));
    // `check` splits at spaces.
    let handle = opened[0]["value"]["out"].to_string().replace(' ', "");
    let block = run(&lab, server.port, "new uint16_t --length 2").stdout.trim().replace(' ', "");
    let cases = r#"
        set axes[2].kp -1.5 =>
        get axes[2] => {"kp":-1.5,"kd":0.0}
        set ctrl [1,2] --of HANDLE --length 2 --json => {"value":null}
        get ctrl[1] --of HANDLE => 2.0
        call dev_read HANDLE {out} => {"result":0,"out":{"t":1,"q":[0.5,0.0],"mode":1,"ok":1}}
        call read_words {out:2} 1 => {"result":null,"to":[7,0]}
        call read_words BLOCK 2 =>
        get [1] --of BLOCK => 7
        free BLOCK =>
        call dev_fail HANDLE --errno => -1 / errno: 110
        call dev_state MODE_FAULT => 2
        constant DEV_MAX => 6
        get [1] --of BLOCK !! 1 | stale
        get axes[6] !! 1 | past the end
        get gain --of 7 !! 2 | give a handle
        call dev_on_event {callback} null !! 2 | reus sample"#;
    check(&lab, server.port, &cases.replace("HANDLE", &handle).replace("BLOCK", &block));
    let first = |line: &str| {
        json_lines(&run(&lab, server.port, &format!("sample {line} -n 1 --json")))[0]["value"].clone()
    };
    assert_eq!(first(&format!("ctrl --of {handle} --length 2")), json!([1.0, 2.0]));
    assert_eq!(first("axes[2].kp"), json!(-1.5));
    assert_eq!(first("qsort ab 2 1 {callback}").as_array().map(Vec::len), Some(2));
}
