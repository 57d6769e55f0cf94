//! Stops behind a backlog, on links that are slow, and healthy hosts on the same links.

use std::time::Duration;

use vxws_protocol::{
    Client, Entry, ErrorKind, FailureCode, Options, PendingCall, Renewal, ResultType, State, Value, never,
};

use crate::safety::{LEASE, armed, await_state};
use crate::support::proxy::Proxy;
use crate::support::{Calls, PATIENCE, Target, connect, eventually, fails, integers, refused};

/// At this rate [`queue_moves`] takes over ten seconds.
const SLOW: usize = 10_000;
const MOVES: usize = 4000;

fn queue_moves(client: &Client) -> Vec<PendingCall> {
    let begin =
        |step| client.begin_call(Entry::Name("move"), ResultType::Integer, &integers(&[step]), &mut never);
    (0..MOVES as i64).map(|step| begin(step).unwrap()).collect()
}

fn slow_proxy(target: &Target, rates: [usize; 2]) -> (Proxy, Options) {
    let proxy = Proxy::to(target.port);
    proxy.with(|controls| controls.rates = rates);
    let options = proxy.options(target.options());
    (proxy, options)
}

/// The stop is the last thing that the driver saw, and most of the backlog never ran.
#[track_caller]
fn assert_overtaken(target: &Target) {
    eventually("the stop", || target.events().ends_with("stop"));
    assert!(target.events().matches("move").count() < MOVES / 2);
}

#[test]
fn a_stop_overtakes_the_calls_that_wait_and_none_of_them_runs() {
    for is_armed in [true, false] {
        let target = Target::stoppable("");
        let (_proxy, options) = slow_proxy(&target, [SLOW, 0]);
        let client = if is_armed { armed(options, PATIENCE, Renewal::Background) } else { connect(options) };
        let mut moves = queue_moves(&client);
        client.stop("enough", &mut never).unwrap();
        refused(moves.pop().unwrap().wait(&mut never), FailureCode::Stopped, &["enough"]);
        client.arm(PATIENCE, Renewal::Background, &mut never).unwrap();
        assert_eq!(client.int("add", &[1, 2]), Ok(3));
        assert_overtaken(&target);
    }
}

#[test]
fn a_stop_overtakes_a_large_call_of_another_thread() {
    for is_armed in [true, false] {
        let target = Target::stoppable("");
        let (proxy, options) = slow_proxy(&target, [SLOW, 0]);
        let client = if is_armed { armed(options, PATIENCE, Renewal::Background) } else { connect(options) };
        std::thread::scope(|scope| {
            let large = scope.spawn(|| client.auto("upcase", &[Value::Bytes(vec![b'a'; 200 * SLOW])]));
            eventually("it is on its way", || proxy.with(|controls| controls.recorded[0].len()) > 1000);
            client.stop("enough", &mut never).unwrap();
            assert!(large.join().unwrap().is_err());
        });
        target.await_events("stop");
    }
}

#[test]
fn a_stop_is_read_when_the_targets_queue_is_full() {
    let target = Target::stoppable("");
    let client = armed(target.options(), PATIENCE, Renewal::Background);
    let _held = client.begin_call(Entry::Name("hold"), ResultType::Integer, &[], &mut never).unwrap();
    let large = [Value::Bytes(vec![b'a'; 48 << 20])];
    // The last waits for room only once the target holds the three before it.
    let begin = |_| client.begin_call(Entry::Name("upcase"), ResultType::Auto, &large, &mut never).unwrap();
    let _queued: Vec<_> = (0..4).map(begin).collect();
    client.stop("enough", &mut never).unwrap();
    assert_eq!(target.events(), "hold, stop");
}

#[test]
fn bytes_from_a_host_that_hears_nothing_renew_no_lease() {
    let target = Target::stoppable("");
    let (proxy, options) = slow_proxy(&target, [SLOW, 0]);
    let client = armed(options, LEASE, Renewal::Background);
    let _moves = queue_moves(&client);
    proxy.with(|controls| controls.held[1] = true);
    await_state(&target.connect(), State::Stopped, "lease ran out");
    assert_overtaken(&target);
}

#[test]
fn a_healthy_host_keeps_its_lease_through_large_values_and_many_calls_on_a_slow_link() {
    for (flags, renewal) in [("", Renewal::Background), ("--key robot.key", Renewal::Calls)] {
        let target = Target::stoppable(flags);
        let (proxy, _) = slow_proxy(&target, [4 * SLOW; 2]);
        let options = proxy.options(if flags.is_empty() { target.options() } else { target.keyed_options() });
        let client = armed(options, LEASE, renewal);
        let text = |letter| Value::Bytes(vec![letter; 6 * SLOW]);
        let _images = client
            .subscribe(Entry::Name("read_image"), ResultType::Bytes(2000), &[], 5.0, &mut never)
            .unwrap();
        assert_eq!(client.get("upcase", ResultType::Bytes(1), &[text(b'a')]), Ok(Value::Bytes(b"A".into())));
        let begin = |_| client.begin_call(Entry::Name("next"), ResultType::Integer, &[], &mut never).unwrap();
        let last = (0..1500).map(begin).reduce(|_, later| later).unwrap();
        assert_eq!(last.wait(&mut never).unwrap().value, Value::Integer(1500));
        assert_eq!(target.events(), "");
    }
}

#[test]
fn values_that_go_in_pieces_arrive_whole() {
    let target = Target::stoppable("");
    let client = armed(target.options(), PATIENCE, Renewal::Background);
    for length in [1000, 5000, 300_000, 9 << 20] {
        let text = |first: u8| Value::Bytes((0..length).map(|index| first + (index % 23) as u8).collect());
        assert!(client.auto("upcase", &[text(b'a')]) == Ok(text(b'A')), "{length}");
    }
}

#[test]
fn giving_up_on_a_call_that_is_half_sent_drops_it_and_keeps_the_lease() {
    let target = Target::stoppable("");
    let (proxy, options) = slow_proxy(&target, [SLOW, 0]);
    let client = armed(options, PATIENCE, Renewal::Background);
    let large = [Value::Bytes(vec![b'a'; 200 * SLOW])];
    let mut is_under_way = || proxy.with(|controls| controls.recorded[0].len()) > 2000;
    fails(
        client.call(Entry::Name("upcase"), ResultType::Auto, &large, &mut is_under_way),
        ErrorKind::Interrupted,
        &[],
    );
    assert_eq!(client.auto("upcase", &[Value::Bytes(vec![b'b'; 3000])]), Ok(Value::Bytes(vec![b'B'; 3000])));
    assert!(client.status(&mut never).unwrap().in_control);
}

#[test]
fn a_lease_that_the_link_cannot_keep_is_refused() {
    let target = Target::stoppable("");
    let (_proxy, options) = slow_proxy(&target, [300; 2]);
    let client = connect(options);
    let armed = client.arm(Duration::from_millis(20), Renewal::Background, &mut never);
    fails(armed, ErrorKind::Invalid, &["too short for this link", "give"]);
    assert_eq!((client.status(&mut never).unwrap().state, target.events()), (State::Idle, "".into()));
}
