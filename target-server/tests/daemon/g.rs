//! G programs on a real target: their C calls, their names and topics, and what a stop does to them.

use g_compiler::{Source, compile};
use vxws_protocol::Value::{Bytes, Float, Floats, Integer, Nil};
use vxws_protocol::{
    Client, Entry, Error, ErrorKind, FailureCode, Options, Protocol, Renewal, ResultType, State,
    Subscription, SymbolKind, Task, Value, never,
};

use crate::support::*;

const COUNTING: &str = "
    (defextern int next ())
    (defvar int step 1)
    (defvar int total)
    (defun void count-up () (periodically 0.001 (next) (emit \"error\" (incf total step))))
    (defun task start () (task count-up))";

pub trait Programs {
    fn g(&self, text: &str) -> Result<Value, Error>;
    fn task(&self, name: &str) -> Task;
    fn take_control(&self);
    fn listen(&self, topic: &str) -> Subscription;
}

impl Programs for Client {
    fn g(&self, text: &str) -> Result<Value, Error> {
        let loaded = self.program(&mut never)?;
        let code = compile(&Source::new("test.g", text), loaded.as_deref());
        self.load_program(code.unwrap_or_else(|errors| panic!("{errors}")), &mut never)
    }

    fn task(&self, name: &str) -> Task {
        self.tasks(&mut never).unwrap().into_iter().rfind(|task| task.name == name).unwrap()
    }

    fn take_control(&self) {
        self.arm(PATIENCE, Renewal::Background, &mut never).unwrap();
    }

    fn listen(&self, topic: &str) -> Subscription {
        self.subscribe(Entry::Name(topic), ResultType::Auto, &[], 1.0, &mut never).unwrap()
    }
}

fn next(stream: &Subscription) -> (u64, Value) {
    stream.next(Some(PATIENCE), &mut never).map(|sample| (sample.sequence, sample.value)).unwrap()
}

#[test]
fn values_of_every_kind_pass_between_g_and_c() {
    let target = Target::start("");
    let client = target.connect();
    client
        .g("(defstruct pose (float x) (float y))
            (deftype triple (strong vector float 3))
            (defextern int add ((int a) (int b)))
            (defextern void (add-and-forget \"add\") (int int))
            (defextern name upcase ((name text)))
            (defextern triple vadd ((triple a) ((vector float) b)))
            (defextern void scale (((vector float) numbers) (int count) (float factor)))
            (defextern (strong pose) mirror (((strong pose) p)))
            (defextern void shift ((pose p)))
            (defextern u-int open_device ((int id)))
            (defextern int device_id ((u-int device)))
            (defextern float blend (int float int float))
            (defextern int negate8 (int))
            (defextern int echo8 ((int number)))
            (defextern int snprintf ((name out) (int size) (name format) (int a) (float b)))")
        .unwrap();
    let pose = |x, y| Value::Struct(vec![("x".into(), Float(x)), ("y".into(), Float(y))]);
    for (source, expected) in [
        ("(add 40 2)", Integer(42)),
        ("(blend -3 0.5 65535 2)", Float(131068.5)),
        ("(+ (negate8 5) (echo8 255))", Integer(250)),
        ("(add-and-forget 1 2)", Nil),
        ("(upcase \"arm\")", "ARM".into()),
        ("(vadd #(1 2 3) #(0.5 0.5 0.5))", Floats(vec![1.5, 2.5, 3.5])),
        ("(let (((vector float) v #(1 2))) (scale v 2 3) v)", Floats(vec![3.0, 6.0])),
        ("(mirror #(1 2))", pose(2.0, 1.0)),
        ("(let ((pose p #(1 2))) (shift p) p)", pose(2.0, 2.0)),
        ("(device_id (open_device 7))", Integer(7)),
        ("(let ((name out (vnew 6))) (snprintf out 6 \"%d %.1f\" 4 0.5) out)", Bytes(b"4 0.5\0".into())),
    ] {
        assert_eq!(client.g(source), Ok(expected), "{source}");
    }
    refused(client.g("(echo8 256)"), FailureCode::Unfinished, &["test.g:1", "echo8", "does not fit"]);
    refused(client.g("(echo8 -1)"), FailureCode::Unfinished, &["does not fit"]);
    refused(client.g("(blend 0 1e300 0 0)"), FailureCode::Unfinished, &["does not fit"]);
    refused(client.g("(device_id 4096)"), FailureCode::Unfinished, &["handle is stale"]);
    let device = client.auto("open_device", &[Integer(9)]).unwrap();
    client.g("(defun int id-of ((u-int device)) (device_id device))").unwrap();
    assert_eq!(client.auto("id-of", &[device]), Ok(Integer(9)));
}

#[test]
fn a_defextern_that_does_not_fit_or_is_not_allowed_refuses_the_whole_load() {
    let target = Target::start("--allow add --allow gain --allow mirror --allow upcase --allow move");
    let client = target.connect();
    for (declaration, words) in [
        ("(defextern int add ((int a)))", &["1 argument", "int add(int a, int b)"][..]),
        ("(defextern int add (int float))", &["argument 2", "float"]),
        ("(defextern float add (int int))", &["result"]),
        ("(defextern int move (int))", &["result"]),
        ("(defextern name upcase (int))", &["argument 1"]),
        ("(defextern name upcase (u-int))", &["argument 1"]),
        ("(defstruct p (float x)) (defextern void mirror ((strong p)))", &["argument 1"]),
        ("(defextern float gain ())", &["variable"]),
        ("(defextern int system (name))", &["system", "--allow"]),
        ("(defextern int absent ())", &["absent", "no such symbol"]),
    ] {
        let source = format!("{declaration} (defun int answer () 42)");
        refused(client.g(&source), FailureCode::LoadFailed, words);
    }
    refused(client.int("answer", &[]), FailureCode::NoSuchSymbol, &[]);
    refused(client.load_program(b"\x7fGMC junk".into(), &mut never), FailureCode::LoadFailed, &[]);
    client.g("(defextern int add (int int)) (defun int answer () (add 40 2))").unwrap();
    assert_eq!(client.int("answer", &[]), Ok(42));
}

#[test]
fn functions_and_variables_extend_both_protocols() {
    let target = Target::start("");
    let (client, classic) = (target.connect(), target.connect_with(Protocol::Classic));
    client
        .g("(defvar float goal 0.5)
            (defun void set-goal ((float angle)) (setq goal angle))
            (defun int index ((int n)) (/ 6 n))
            (defun name greeting () \"hi\")
            (defun (vector float) doubled (((vector float) v))
              (dotimes (i (vlength v)) (incf (vref v i) (vref v i))) v)")
        .unwrap();
    for host in [&client, &classic] {
        assert_eq!(host.int("_set-goal", &[2]), Ok(0));
        assert_eq!(host.int("INDEX", &[3]), Ok(2));
        let by_address = host.call(Entry::Resolved("index"), ResultType::Float, &[Integer(2)], &mut never);
        assert_eq!(by_address.unwrap().value, Float(3.0));
        assert_eq!(host.get("greeting", ResultType::Bytes(3), &[]), Ok(Bytes(b"hi\0".into())));
        let doubled = host.get("doubled", ResultType::Floats(2), &[Floats(vec![1.0, 2.5])]);
        assert_eq!(doubled, Ok(Floats(vec![2.0, 5.0])));
        refused(host.int("index", &[]), FailureCode::Mismatch, &[]);
        refused(host.get("set-goal", ResultType::Float, &[Float(9.0)]), FailureCode::Mismatch, &[]);
    }
    refused(client.int("index", &[0]), FailureCode::Unfinished, &["test.g:3", "zero"]);
    refused(classic.int("index", &[0]), FailureCode::BadResult, &[]);
    assert_eq!(client.read_variable("goal", &mut never), Ok(Float(2.0)));
    client.write_variable("goal", Integer(3), &mut never).unwrap();
    refused(client.write_variable("goal", "x".into(), &mut never), FailureCode::Mismatch, &["float"]);
    assert_eq!(next(&client.listen("goal")), (0, Float(3.0)));
    assert_eq!(next(&client.listen("greeting")), (0, "hi".into()));

    let symbols = client.symbols(&mut never).unwrap();
    let ours = symbols.iter().filter(|symbol| symbol.library.as_deref() == Some("G"));
    let functions = ours.filter(|symbol| symbol.kind == SymbolKind::Function).map(|symbol| &symbol.name);
    assert!(functions.eq(["doubled", "greeting", "index", "set-goal"]));
    client.unload_program(&mut never).unwrap();
    refused(client.int("set-goal", &[1]), FailureCode::NoSuchSymbol, &[]);
}

#[test]
fn a_topic_is_heard_from_its_first_value_and_across_a_load() {
    let target = Target::start("");
    let client = target.connect();
    client.g(COUNTING).unwrap();
    assert_eq!(client.topics(&mut never).unwrap(), ["error"]);
    // libc has a function of the first name, and no code has the second yet.
    let (errors, later) = (client.listen("error"), client.listen("later"));
    client.g("(dotimes (i 500) (emit \"later\" (the (strong vector float 2) #(i 0.5))))").unwrap();
    for count in 0..500 {
        assert_eq!(next(&later), (count, Floats(vec![count as f64, 0.5])));
    }
    client.g("(start)").unwrap();
    assert_eq!([next(&errors), next(&errors)], [(0, Integer(1)), (1, Integer(2))]);
    client.g(&COUNTING.replace("(incf total step)", "(- total)")).unwrap();
    while !matches!(next(&errors).1, Integer(..=-2)) {}
}

#[test]
fn a_stop_ends_every_task_and_arming_brings_none_back() {
    let target = Target::stoppable("");
    let client = target.connect();
    client.g(COUNTING).unwrap();
    client
        .g("(defextern int hold ()) (defextern void move (int)) (defun void stuck () (hold) (move 1))")
        .unwrap();
    client.take_control();
    client.g("(start) (task stuck)").unwrap();
    target.await_events("hold");
    client.stop("test", &mut never).unwrap();
    assert_eq!([client.task("count-up").state, client.task("stuck").state], ["stopped", "stopped"]);
    let counter = client.read_variable("counter", &mut never);

    refused(client.int("start", &[]), FailureCode::Stopped, &["test"]);
    refused(client.write_variable("step", Integer(2), &mut never), FailureCode::Stopped, &[]);
    refused(client.g("(move 2)"), FailureCode::Unfinished, &["stopped (test"]);
    refused(client.g("(start)"), FailureCode::Unfinished, &["stopped (test"]);
    assert_eq!(client.g("(defun int read_step () step) step"), Ok(Integer(1)));
    assert_eq!(client.int("read_step", &[]), Ok(1));

    target.set("release");
    target.await_events("hold, stop, released, stop");
    client.take_control();
    client.g("(sleep 0.02) (move 3)").unwrap();
    target.await_events("hold, stop, released, stop, move 3");
    assert_eq!(client.read_variable("counter", &mut never), counter);
}

#[test]
fn a_program_first_loaded_during_a_stop_waits_for_arming() {
    let target = Target::stoppable("");
    let client = target.connect();
    client.stop("test", &mut never).unwrap();
    refused(client.g(&format!("{COUNTING} (next)")), FailureCode::Unfinished, &["stopped"]);
    client.take_control();
    assert_eq!(client.g("(next)"), Ok(Integer(1)));
}

#[test]
fn a_background_fault_is_a_stop_where_there_is_a_stop_function() {
    const FAULTY: &str = "(defun int faulty ((int n))\n (/ 1 n))";
    let (stoppable, plain) = (Target::stoppable(""), Target::start(""));
    for (target, fate) in [(&stoppable, "stopped"), (&plain, "running")] {
        let client = target.connect();
        client.g(COUNTING).unwrap();
        client.g(FAULTY).unwrap();
        refused(client.g("(start) (faulty 0)"), FailureCode::Unfinished, &["zero"]);
        assert_eq!(client.status(&mut never).unwrap().state, State::Idle);
        _ = client.g("(task faulty 0)");
        target.await_log("(faulty) failed: test.g:2");
        assert!(client.task("faulty").error.unwrap().starts_with("test.g:2: in faulty"));
        eventually(fate, || client.task("count-up").state == fate);
    }
    stoppable.await_events("stop");
    assert!(stoppable.connect().status(&mut never).unwrap().reason.unwrap().contains("test.g:2"));
}

#[test]
fn tasks_outlive_their_connection_unless_it_was_in_control() {
    let target = Target::stoppable("");
    target.connect().g(&format!("{COUNTING} (start)")).unwrap();
    let (holder, watcher) = (target.connect(), target.connect());
    holder.take_control();
    let Task { id, cycles, .. } = watcher.task("count-up");
    eventually("it goes on", || watcher.task("count-up").cycles > cycles + 5);

    refused(watcher.g("(setq step 2)"), FailureCode::NotPermitted, &["in control"]);
    refused(watcher.int("start", &[]), FailureCode::NotPermitted, &[]);
    refused(watcher.stop_task(id, &mut never), FailureCode::NotPermitted, &[]);
    refused(watcher.unload_program(&mut never), FailureCode::NotPermitted, &[]);
    assert_eq!(watcher.read_variable("step", &mut never), Ok(Integer(1)));
    holder.close();
    eventually("it is stopped", || watcher.task("count-up").state == "stopped");
}

#[test]
fn watching_the_tasks_does_not_keep_a_lease() {
    let target = Target::stoppable("");
    let client = target.connect();
    client.arm(std::time::Duration::from_millis(300), Renewal::Calls, &mut never).unwrap();
    eventually("the lease runs out", || client.tasks(&mut never).is_ok() && target.events() == "stop");
}

#[test]
fn a_call_that_never_returns_can_be_seen_and_ended() {
    let target = Target::start("");
    let client = target.connect();
    client.g("(defun void spin () (loop))").unwrap();
    let call = client.begin_call(Entry::Name("spin"), ResultType::Auto, &[], &mut never).unwrap();
    eventually("it starts", || !client.tasks(&mut never).unwrap().is_empty());
    assert_eq!(client.stop_task(client.task("spin").id, &mut never), Ok(true));
    refused(call.wait(&mut never), FailureCode::Unfinished, &["stopped"]);

    let other = connect(Options { protocol: Some(Protocol::V2), ..target.options() });
    let has_started = &mut || !client.tasks(&mut never).unwrap().is_empty();
    fails(other.call(Entry::Name("spin"), ResultType::Auto, &[], has_started), ErrorKind::Interrupted, &[]);
    assert_eq!(other.int("add", &[1, 2]), Ok(3));
    let id = other.task("spin").id;
    assert_eq!([other.stop_task(id, &mut never), other.stop_task(id, &mut never)], [Ok(true), Ok(false)]);
}

#[test]
fn a_library_is_replaced_only_when_no_task_uses_it() {
    let target = Target::start("");
    let client = target.connect();
    client.g(&format!("{COUNTING} (defextern int version ()) (defun void nap () (sleep 1000))")).unwrap();
    client.g("(start) (task nap)").unwrap();
    std::fs::create_dir(target.bench.path("new")).unwrap();
    let new = target.bench.path("new/driver.so");
    compile_driver(&["-g", "-DVERSION=2"], &new);
    refused(client.load(&new, &mut never), FailureCode::NotPermitted, &["G task", "next"]);
    client.stop_task(client.task("count-up").id, &mut never).unwrap();
    target.set("farewell");
    eventually("its last call returns", || client.load(&new, &mut never).is_ok());
    target.await_events("unload 1");
    assert_eq!(client.g("(version)"), Ok(Integer(2)));
}

#[test]
fn serialized_calls_from_tasks_and_hosts_never_overlap() {
    let target = Target::start("--serialize driver.so");
    let client = target.connect();
    client
        .g("(defextern int count_overlaps ()) (defvar int done)
            (defun void knock () (dotimes (i 20) (count_overlaps)) (incf done))
            (dotimes (i 4) (task knock))")
        .unwrap();
    let all_ended = || client.tasks(&mut never).unwrap().iter().all(|task| task.state == "finished");
    eventually("the tasks end", || client.int("count_overlaps", &[]) != Ok(0) || all_ended());
    assert_eq!(client.int("count_overlaps", &[]), Ok(0));
}

#[test]
fn a_crash_under_g_names_the_c_function_and_ends_the_topics() {
    let target = Target::start("");
    let client = target.connect();
    client.g(COUNTING).unwrap();
    let errors = client.subscribe(Entry::Name("error"), ResultType::Integer, &[], 1.0, &mut never).unwrap();
    fails(client.g("(defextern int crash ()) (crash)"), ErrorKind::Crashed, &["in crash", "SIGSEGV"]);
    refused(errors.next(Some(PATIENCE), &mut never), FailureCode::NoSuchSymbol, &[]);
    assert_eq!(client.program(&mut never), Ok(None));
}

#[test]
fn a_subscription_to_g_never_comes_to_call_a_c_function_of_its_name() {
    let target = Target::start("");
    let client = target.connect();
    let sample =
        || client.subscribe(Entry::Name("read_gain"), ResultType::Auto, &[], 200.0, &mut never).unwrap();
    let ends_in_g = |stream: Subscription| {
        let mut samples = std::iter::repeat_with(|| stream.next(Some(PATIENCE), &mut never));
        let other = samples.find(|sample| !sample.as_ref().is_ok_and(|it| it.value == Integer(-7)));
        // A sample that is under way misses the function, and a later one the program.
        refused(other.unwrap(), FailureCode::NoSuchSymbol, &["no G "]);
    };
    let program = "(defun int read_gain () -7) (defun void tell () (emit \"next\" 1))";
    client.g(program).unwrap();
    let unloaded = sample();
    client.unload_program(&mut never).unwrap();
    ends_in_g(unloaded);

    client.g(program).unwrap();
    let streams = [sample(), client.listen("next")];
    fails(client.g("(defextern int crash ()) (crash)"), ErrorKind::Crashed, &["in crash"]);
    streams.into_iter().for_each(ends_in_g);
    assert_eq!(client.read_variable("counter", &mut never), Ok(Integer(0)));
}
