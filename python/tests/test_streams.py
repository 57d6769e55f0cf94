"""Subscriptions, threads, signals and forks."""

import itertools
import select
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import vxws
from conftest import PATIENCE, eventually


def test_a_subscription_is_an_iterator(target):
    with target.subscribe(target.read_scaled, 3, rate=500) as stream:
        samples = list(itertools.islice(stream, 5))
        assert select.select([stream], [], [], PATIENCE)[0]
    assert [sample.value for sample in samples] == [3] * 5
    assert all(a.sequence < b.sequence and a.time < b.time for a, b in itertools.pairwise(samples))
    assert abs(samples[0].time - time.time()) < PATIENCE
    assert all(value == 3 for _, _, value in stream)
    with pytest.raises(vxws.ClosedError):
        stream.read()


def test_variables_and_vectors_are_sampled(target):
    assert next(target.subscribe("elbow")).value["name"] == "elbow"
    assert next(target.subscribe("read_limits", returns=(float, 2))).value == [-1, 1]
    with pytest.raises(vxws.ArgumentError, match="rate"):
        target.subscribe("gain", rate=0)
    with pytest.raises(vxws.ArgumentError, match="name"):
        target.subscribe(target.gain)


def test_a_g_program_is_reached_by_pythons_spelling(target, port):
    source = '(defvar float my-goal 1.5) (defun void say-it ((int n)) (emit \\"said\\" n))'
    forms = f'(connect-vxw :port {port} :timeout {PATIENCE}) (g-eval "{source}") (exit)'
    subprocess.run(["reus", "-e", forms], check=True)
    assert target.my_goal == target.subscribe("my_goal").read(PATIENCE).value == 1.5
    said = target.subscribe("said")
    target.say_it(1)
    target.call("say_it", 2)
    assert [said.read(PATIENCE).value for _ in range(2)] == [1, 2]


def test_a_read_times_out_and_closing_wakes_a_reader(target):
    stream = target.subscribe("gain", rate=1e-4)
    stream.read()
    with pytest.raises(vxws.TimedOutError):
        stream.read(timeout=0)
    with ThreadPoolExecutor() as pool:
        rest = pool.submit(list, stream)
        target.close()
        assert rest.result(PATIENCE) == []


def test_a_failure_of_sampling_is_raised(target):
    with pytest.raises(vxws.CrashedError):
        list(target.subscribe("crash"))


def test_threads_share_a_connection(target):
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda n: target.add(n, n), range(1000))) == list(range(0, 2000, 2))


def test_other_threads_run_during_a_call(target, port):
    with vxws.connect(port=port, timeout=None) as slow, ThreadPoolExecutor() as pool:
        call = pool.submit(slow.nap, 3 * PATIENCE)
        eventually(lambda: target.naps == 1)
        assert not call.done()
        slow.close()
        assert isinstance(call.exception(PATIENCE), vxws.ClosedError)


@pytest.mark.parametrize("wait", ["target.nap(600)", "list(target.subscribe('nap', 600))"])
def test_ctrl_c_ends_a_wait(program, target, wait):
    child = program(f"try: {wait}\nexcept KeyboardInterrupt: print(target.status().state)")
    eventually(lambda: target.naps == 1)
    child.send_signal(signal.SIGINT)
    assert child.communicate(timeout=PATIENCE) == ("idle\n", "")


def test_a_signal_handler_may_use_the_connection(program):
    child = program("""
        signal.signal(signal.SIGALRM, lambda *_: print(target.add(1, 2)))
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        print(target.nap(0.3))
    """)
    assert sorted(child.communicate(timeout=PATIENCE)[0].split()) == ["3", "None"]


def test_python_exits_while_daemon_threads_wait(program):
    child = program("""
        stream = target.subscribe("gain", rate=5000)
        for work in lambda: list(stream), lambda: list(iter(lambda: target.add(1, 2), 0)):
            threading.Thread(target=work, daemon=True).start()
        time.sleep(0.1)
    """)
    assert child.communicate(timeout=PATIENCE) == ("", "") and child.returncode == 0


def test_a_forked_child_has_its_own_connections_and_its_own_ctrl_c(program):
    child = program(
        """
        stream = target.subscribe("gain")
        with target.lease(60):
            if os.fork() == 0:
                try:
                    target.add(1, 2)
                except vxws.ClosedError:
                    print(vxws.connect(port=port).read_scaled(3), list(stream))
                signal.raise_signal(signal.SIGINT)
            os.wait()
            print(target.status().state, next(stream).value)
        """,
        "-Wignore::DeprecationWarning",
    )
    assert child.communicate(timeout=PATIENCE)[0] == "3 []\narmed 1.0\n"
