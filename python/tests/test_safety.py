"""What stops the robot. Leases outlast the tests' patience, unless it is their end that is tested."""

import gc
import signal

import pytest
import vxws
from conftest import PATIENCE, eventually


def stop_reason(target):
    eventually(lambda: target.status().state == "stopped" and target.halts > 0)
    return target.status().reason


def test_a_block_arms_and_its_end_disarms(target, port):
    with target.lease(600):
        assert target.status().in_control
        with pytest.raises(vxws.NotPermittedError):
            vxws.connect(port=port).set_gain(2)
        with target.lease(600):
            pass
        target.reset()
        assert target.status().state == "armed"
    assert (target.status().state, target.halts) == ("idle", 0)


@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt, SystemExit])
def test_leaving_by_an_exception_stops(target, kind):
    with pytest.raises(kind), target.lease(600, stop_on_error=False):
        raise kind
    assert target.halts == 1 and kind.__name__ in target.status().reason


def test_a_stop_is_latched_until_reset(target, port):
    with target.lease(600):
        vxws.connect(port=port).stop("the door is open")
    with pytest.raises(vxws.StoppedError, match="the door is open"):
        target.set_gain(2)
    assert target.read_scaled(2) == 2
    target.reset()
    target.set_gain(2)
    assert target.status().state == "idle"


def test_wrong_terms_do_not_arm(target):
    for terms in [{"seconds": 0}, {"seconds": -1}, {"seconds": float("nan")}, {"renew": "never"}]:
        with pytest.raises(vxws.ArgumentError), target.lease(**terms):
            pytest.fail("the block ran")
    with target.lease(600):
        pass
    assert target.status().state == "idle"


def test_a_program_that_makes_no_calls_loses_a_lease_by_calls(target, port):
    with target.lease(0.05, renew="calls"):
        assert "lease" in stop_reason(vxws.connect(port=port))


def test_the_lease_is_renewed_without_the_gil(program):
    child = program("""
        import ctypes
        with target.lease(1.5):
            ctypes.PyDLL(None).sleep(2)
            print(target.status().state)
    """)
    assert child.communicate(timeout=PATIENCE) == ("armed\n", "")


def test_the_collector_leaves_an_armed_connection_open(target, port):
    vxws.connect(port=port).arm(600)
    gc.collect()
    assert [target.status().state for _ in range(20)] == ["armed"] * 20


@pytest.mark.parametrize(
    ("ending", "reason"),
    [
        ("pass", "closed"),
        ("target.close(); input()", "closed"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "closed"),
        ("os.kill(os.getpid(), signal.SIGKILL) if os.fork() else input()", "closed"),
        ("threading.Thread(target=input).start(); 1 / 0", "ZeroDivisionError"),
        ("threading.Thread(target=lambda: 1 / 0).start(); input()", "ZeroDivisionError"),
    ],
)
def test_the_end_of_the_program_stops(program, target, ending, reason):
    program(f"target.arm(600)\n{ending}")
    assert reason in stop_reason(target)


@pytest.mark.parametrize(("stop_on_error", "state"), [(True, "stopped"), (False, "armed")])
def test_a_mistake_at_the_prompt(program, stop_on_error, state):
    child = program(f"target.arm(600, stop_on_error={stop_on_error})", "-i")
    output, errors = child.communicate("mistake\nprint(target.status().state)\n", PATIENCE)
    assert output == f"{state}\n" and "NameError" in errors


@pytest.mark.parametrize(
    "setting",
    [
        "target.arm(600)",
        "thread = threading.Thread(target=target.arm, args=[600]); thread.start(); thread.join()",
        "signal.signal(signal.SIGINT, lambda *_: None); target.arm(600)",
    ],
)
def test_ctrl_c_stops_even_if_it_is_caught(program, setting):
    child = program(f"""
        {setting}
        try: signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt: pass
        print(target.status().reason.split(',')[0])
        target.arm(600)
        print(target.status().state)
    """)
    assert child.communicate(timeout=PATIENCE) == ("interrupted by Ctrl-C at the host\narmed\n", "")


def test_ctrl_c_stops_every_target_though_python_is_busy_and_has_a_new_handler(program, serve, target):
    other_port = serve()
    child = program(f"""
        target.arm(600)
        vxws.connect(port={other_port}).arm(600)
        signal.signal(signal.SIGINT, lambda *_: None)
        print()
        import collections, itertools
        collections.deque(itertools.count(), 0)
    """)
    child.stdout.readline()
    eventually(lambda: child.send_signal(signal.SIGINT) or target.halts)
    assert "Ctrl-C" in stop_reason(target) and "Ctrl-C" in stop_reason(vxws.connect(port=other_port))
