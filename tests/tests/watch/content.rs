//! What the page is sent, and what Stop does.

use reus_tests::{finish, repository, reus};
use serde_json::{Value as Json, json};

use crate::support::{G_PROGRAM, Lisp, eventually};

fn labels(shown: &Json) -> Vec<&str> {
    shown["plots"].as_array().into_iter().flatten().filter_map(|plot| plot["label"].as_str()).collect()
}

/// The latest number of the plot at `index`.
fn latest(shown: &Json, index: usize) -> Option<f64> {
    shown["rows"][shown["plots"][index]["id"].to_string()].as_array()?.last()?.as_f64()
}

fn is_near(number: Option<f64>, goal: f64, within: f64) -> bool {
    number.is_some_and(|number| (number - goal).abs() < within)
}

#[test]
fn watch_prints_one_link_and_refuses_what_it_cannot_show() {
    let mut lisp = Lisp::start();
    // Before the page follows the connection, or it might plot this too.
    lisp.run("(close (setq ended (sample s 1)))");
    let page = lisp.watch("");
    assert_eq!(lisp.printed, [format!("Watch at {}", page.link)]);
    assert_eq!(lisp.watch("s s (sample s 0)"), page);
    lisp.run("(setq classic (connect-vxw :port (send s :port) :protocol :classic))");
    lisp.run("(close (setq closed (connect-vxw :port (send s :port))))");
    let cases = [
        ("5", "cannot watch 5"),
        ("nil", "cannot watch nil"),
        ("*standard-input*", "a stream from vxw-subscribe"),
        ("ended", "has ended"),
        ("classic", "vxws 2"),
        ("closed", "is closed"),
        (r#"(instance test-arm :init 'arm (list s "no_such" :float))"#, "no_such"),
    ];
    for (thing, words) in cases {
        let answer = lisp.eval(&format!("(watch {thing})"));
        assert!(answer.starts_with("error: ") && answer.contains(words), "{thing}: {answer}");
    }
    let mut view = page.view();
    let shown = view.until("the plot", |shown| labels(shown) == ["read_angle(0)"]);
    assert_eq!((shown["targets"].as_array().unwrap().len(), &shown["arms"]), (1, &json!([])));
}

#[test]
fn a_plot_takes_nothing_from_the_reader_and_outlives_its_stream() {
    let mut lisp = Lisp::start();
    lisp.run(
        r#"(progn (vxw s "set_angle" :auto 1 0.5) (setq unwatched (sample s 0) angles (sample s 1 10)))"#,
    );
    let mut view = lisp.watch("angles").view();
    view.until("the angle", |shown| is_near(latest(shown, 0), 0.5, 0.01));
    assert_eq!(lisp.run("(car (read angles))"), "0");
    lisp.run("(close angles)");
    view.until("the end", |shown| shown["plots"][0]["ended"] == true);
    lisp.run("(progn (watch (sample s 1)) (sys:gc) (vxw s \"set_angle\" :auto 1 -0.5))");
    let shown = view.until("the same plot to go on", |shown| is_near(latest(shown, 0), -0.5, 0.01));
    assert_eq!(labels(shown), ["read_angle(1)"]);
}

#[test]
fn a_connection_brings_its_subscriptions_topics_and_tasks() {
    let mut lisp = Lisp::start();
    lisp.run(r#"(setq earlier (vxw-subscribe s "joint_angles" '(float-vector 3)))"#);
    let mut view = lisp.watch("s").view();
    lisp.run("(setq later (sample s 2))");
    lisp.start_g(G_PROGRAM);
    let shown = view.until("the topic", |shown| latest(shown, 2) == Some(0.25));
    assert_eq!(labels(shown), ["joint_angles", "read_angle(2)", "<img src=x>"]);
    assert_eq!(shown["plots"][0]["lines"], json!(["[0]", "[1]", "[2]"]));
    lisp.run(r#"(read (setq topic (vxw-subscribe s "<img src=x>" :auto)))"#);
    lisp.run("(setq last (sample s 3))");
    let shown = view.until("the last plot", |shown| labels(shown).contains(&"read_angle(3)"));
    assert_eq!(labels(shown).len(), 4, "a topic is plotted once");
    view.until("overruns", |shown| {
        let mut tasks = shown["targets"][0]["tasks"].as_array().into_iter().flatten();
        tasks.any(|task| task["name"] == "dawdle" && task["overruns"].as_u64() > Some(0))
    });
}

#[test]
fn an_arm_follows_its_model_or_its_measurements() {
    let mut lisp = Lisp::start();
    lisp.run("(setq free (instance test-arm :init 'free))");
    lisp.run(r#"(setq tied (instance test-arm :init 'tied (list s "joint_angles" '(float-vector 6))))"#);
    let mut view = lisp.watch("s free tied free").view();
    lisp.run("(progn (send free :move '(30 1)) (send tied :move #f(9 9)))");
    lisp.run(r#"(vxw s "set_angles" :auto #f(0.2 0.5 0 0 0 0))"#);
    let shown = view.until("the measured pose, in millimetres and radians", |shown| {
        is_near(shown["poses"][1][0].as_f64(), 200.0, 1.0)
            && is_near(shown["poses"][1][1].as_f64(), 0.5, 0.01)
    });
    assert_eq!((&shown["poses"][0], &shown["poses"][2]), (&json!([30.0, 1.0]), &Json::Null));
    assert_eq!(shown["plots"], json!([]));
    lisp.run("(close s)");
    view.until("the arm to be out of date", |shown| {
        shown["arms"][1]["trouble"].is_string() && shown["targets"][0]["state"] == "closed"
    });
}

#[test]
fn the_simulated_arm_is_drawn_where_the_target_has_it() {
    let mut lisp = Lisp::start();
    let mut view = lisp.watch("(setq arm (simulated-arm))").view();
    lisp.run("(send arm :config '(0.1 0.2 0.3 0.4 0.5 0.6))");
    view.until("the model", |shown| is_near(shown["poses"][0][5].as_f64(), 0.6, 1e-6));
    lisp.run(r#"(progn (send arm :tie s) (vxw s "set_angle" :auto 5 -0.5))"#);
    let shown = view.until("the target", |shown| is_near(shown["poses"][0][5].as_f64(), -0.5, 0.01));
    assert!(shown["arms"][0]["measured"] == true && shown["targets"][0].is_object(), "{shown}");
}

#[test]
fn the_first_example_prints_the_link() {
    let folder = tempfile::tempdir().unwrap();
    let outcome = finish(reus(folder.path()).arg(repository().join("examples/arm.l")));
    assert!(
        outcome.status == Some(0) && outcome.stdout.contains("Watch at http://127.0.0.1:"),
        "{outcome:?}"
    );
}

#[test]
fn stop_stops_every_target_while_lisp_is_stuck_in_a_call() {
    let mut lisp = Lisp::start();
    lisp.run("(progn (setq other (start-local-target :sim t :timeout 120 :stop-timeout 60)) (vxw-arm other :lease 600))");
    let page = lisp.watch("other (sample s 0)");
    let mut view = page.view();
    lisp.run("(setq third (start-local-target :sim t :timeout 120 :stop-timeout 10))");
    lisp.watch("third");
    lisp.send(r#"(vxw third "sleep" :integer 600)"#);
    view.until("control", |shown| shown["targets"][0]["state"] == "armed" && shown["targets"][2].is_object());
    page.request("POST", "/stop");
    view.until("the stops", |shown| {
        shown["targets"].as_array().unwrap().iter().all(|target| {
            target["state"] == "stopped" && target["reason"].as_str().unwrap().contains("Stop was pressed")
        })
    });
}

#[test]
fn plots_go_on_after_the_worker_crashes() {
    let mut lisp = Lisp::start();
    lisp.run(r#"(progn (vxw s "set_angle" :auto 0 0.5) (vxw-arm s :lease 600))"#);
    let mut view = lisp.watch("(sample s 0 100)").view();
    view.until("the angle", |shown| is_near(latest(shown, 0), 0.5, 0.01));
    assert!(lisp.eval(r#"(vxw s "abort" :integer)"#).contains("SIGABRT"));
    view.until("the reason, and the new worker's arm", |shown| {
        let reason = shown["targets"][0]["reason"].as_str().unwrap_or_default();
        shown["targets"][0]["state"] == "stopped"
            && reason.contains("SIGABRT")
            && is_near(latest(shown, 0), 0.0, 0.01)
    });
}

#[test]
fn a_stop_that_reaches_no_target_is_a_failure() {
    let mut lisp = Lisp::start();
    let page = lisp.watch("s");
    lisp.run("(close s)");
    let response = page.request("POST", "/stop");
    assert_eq!(response.status, 502);
    assert!(response.body().contains("no open connection"));
}

#[test]
fn the_page_does_not_renew_the_lease_of_a_hung_program() {
    let mut lisp = Lisp::start();
    lisp.start_g(G_PROGRAM);
    let _view = lisp.watch("s").view();
    lisp.run("(vxw-arm s :lease 3 :renew :calls)");
    eventually("the lease to run out", || lisp.run("(state s)") == ":stopped");
}

#[test]
fn a_replay_is_plotted_without_a_reader() {
    let mut lisp = Lisp::start();
    let file = repository().join("tests/recordings/version-1.mcap");
    lisp.run(&format!(r#"(setq again (replay {file:?} :entry "ticks"))"#));
    let mut view = lisp.watch("again again").view();
    let shown = view.until("the last value", |shown| latest(shown, 0) == Some(1.0));
    assert_eq!(labels(shown), ["/emitted/ticks"]);
    assert_eq!(lisp.run("(caddr (read again))"), "0.0");
}
