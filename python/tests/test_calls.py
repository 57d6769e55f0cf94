"""Connecting, names, plain values and failures."""

import contextlib
import copy
import os
import select
import socket
import subprocess
import threading
import tty
from fractions import Fraction
from pathlib import Path

import pytest
import vxws
from conftest import PATIENCE, compile_library


def test_functions_and_variables_are_attributes(target):
    assert target.set_gain(2.0) is None
    assert target.gain == 2.0
    target.gain = Fraction(5, 2)
    assert target.read_scaled(4) == 10
    assert target.negate(True) == 0
    assert target.same_u64(2**64 - 1) == 2**64 - 1
    assert target.mode_number("TORQUE_MODE") == 7
    assert target.cos(0) == 1.0
    assert target.add.__doc__ == "int add(int a, int b)"


def test_text_keeps_its_bytes(target):
    assert target.greet("腕") == "hi 腕"
    assert target.greet(b"\xff").encode(errors="surrogateescape") == b"hi \xff"
    assert target.total_length(["ab", "cde"], 2) == 5


def test_a_c_name_that_a_method_has_is_reached_by_call_or_index(target):
    assert target.call("stop") == target["stop"]() == 99
    target["status"] += 1
    assert target["status"] == 4
    assert target.status().state == "idle"
    with pytest.raises(AttributeError, match=r"target\['status'\]"):
        target.status = 5


def test_names_complete_and_misspellings_fail(target):
    assert {"set_gain", "gain", "subscribe"} <= set(dir(target))
    assert vxws.Symbol("gain", "variable", "double gain", "driver.so") in target.symbols()
    assert "add" in target and "ad" not in target and not hasattr(target, "ad")
    with pytest.raises(vxws.NoSuchSymbolError, match="gian"):
        target.gian = 2
    assert copy.copy(target).add(1, 2) == 3
    target.close()
    assert "subscribe" in dir(target) and "closed" in repr(target)


def test_structs_are_dicts(target):
    assert target.turned({"angle": 1}, 0.5) == {"id": 0, "angle": 1.5, "limits": [0, 0], "name": ""}
    limits = [0, 0]
    joint = {"ID": 0, "limits": limits}
    target.read_elbow(joint)
    assert joint == target.elbow == {"id": 2, "angle": 0.5, "limits": [-1, 1], "name": "elbow"}
    assert limits == [-1, 1]
    target.elbow = {"name": "knee"}
    assert (target.elbow["id"], target.elbow["name"]) == (2, "knee")
    joints = ({"angle": 0.1}, {})
    target.number_joints(joints, 2)
    assert [(joint["id"], joint["angle"]) for joint in joints] == [(1, 0.1), (2, 0)]


def test_handles_go_back_to_c(target):
    counter = target.counter_new(1)
    assert isinstance(counter, vxws.Handle) and "counter" in counter.c_type
    assert [target.counter_next(counter), target.counter_next(None)] == [2, -1]
    opened = [None]
    target.counter_open(opened)
    assert target.counter_next(opened[0]) == 41
    assert len({counter, counter, opened[0]}) == 2


def test_returns_names_the_result(target):
    assert target.read_limits(returns=(float, 2)) == [-1, 1]
    assert target.greet("", returns=(bytes, 4)) == b"hi \0"
    for returns in [list, (float, -1), (str, 2), "int"]:
        with pytest.raises(vxws.ArgumentError, match="returns is"):
            target.add(1, 2, returns=returns)


def test_without_types_the_caller_names_the_result(serve, tmp_path):
    bare = compile_library(Path(__file__).with_name("driver.c"), tmp_path / "bare.so")
    with vxws.connect(port=serve(library=bare)) as target:
        assert target.add(1, 2, returns=int) == 3
        with pytest.raises(vxws.ArgumentError, match="Name the result type"):
            target.add(1, 2)


def test_the_classic_protocol(port):
    with vxws.connect(port=port, protocol="classic") as target:
        assert target.add(1, 2, returns=int) == 3
        assert not hasattr(target, "ad")
        with pytest.raises(vxws.UnsupportedError):
            target.status()


def test_an_upload_brings_new_names(target, tmp_path):
    assert "seven" not in target
    (tmp_path / "more.c").write_text("int seven(void) { return 7; }")
    target.load(compile_library(tmp_path / "more.c", tmp_path / "more.so", "-g"))
    assert target.seven() == 7


def circular():
    ring = []
    ring.append(ring)
    return ring


def vast():
    part = [{}]
    for _ in range(8):
        part = [part] * 100
    return part


@pytest.mark.parametrize(
    "value",
    [2**31, 2**64, [10**5000], 1.5, "1", "\ud800", 1j, {1}, {1: 2}, object(), range(10**12), range(10**30)],
    ids=lambda value: type(value).__name__,
)
def test_what_does_not_fit_is_refused_by_its_place(target, value):
    with pytest.raises(vxws.ArgumentError, match="add: argument 2"):
        target.add(1, value)
    assert target.add(1, 2) == 3


@pytest.mark.parametrize("make", [circular, vast])
def test_endless_values_are_refused(target, make):
    with pytest.raises(vxws.ArgumentError, match="circular"):
        target.weigh(make(), 0)


def test_a_crash_and_a_timeout_leave_the_connection_usable(target, port):
    with pytest.raises(vxws.CrashedError, match="SIGABRT"):
        target.crash()
    assert target.add(1, 2) == 3
    with vxws.connect(port=port, timeout=2) as hasty, pytest.raises(TimeoutError, match="nap"):
        hasty.nap(PATIENCE)
    assert target.naps == 1


def test_nobody_listens():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(vxws.UnreachableError) as raised:
            vxws.connect("127.0.0.1", unused.getsockname()[1])
    assert isinstance(raised.value, ConnectionError)


@pytest.mark.parametrize(
    "options",
    [{"port": 70000}, {"port": "1"}, {"timeout": -1}, {"timeout": 0}, {"baud": 9600}, {"serial": "line"}],
    ids=str,
)
def test_wrong_options_are_refused(port, options):
    with pytest.raises(vxws.ArgumentError, match=next(iter(options))):
        vxws.connect(**{"port": port} | options)


def test_keys(serve, tmp_path):
    right, wrong = tmp_path / "right.key", tmp_path / "wrong.key"
    for key in right, wrong:
        subprocess.run(["vxwserv", "keygen", key], check=True)
    port = serve("--key", right)
    assert vxws.connect(host="127.0.0.1", port=port, key=right).add(1, 2) == 3
    for key in wrong, None:
        with pytest.raises(vxws.RefusedError):
            vxws.connect(port=port, key=key)
    with pytest.raises(FileNotFoundError, match="keygen"):
        vxws.connect(port=port, key=tmp_path / "missing.key")


@contextlib.contextmanager
def null_modem():
    (left, left_device), (right, right_device) = os.openpty(), os.openpty()
    done = threading.Event()

    def carry():
        while not done.is_set():
            for end in select.select([left, right], [], [], 0.05)[0]:
                os.write(right if end == left else left, os.read(end, 4096))

    tty.setraw(left_device)
    tty.setraw(right_device)
    wire = threading.Thread(target=carry)
    wire.start()
    try:
        yield os.ttyname(left_device), os.ttyname(right_device)
    finally:
        done.set()
        wire.join()
        for descriptor in left, right, left_device, right_device:
            os.close(descriptor)


def test_a_serial_line(serve):
    with null_modem() as (robot, host):
        serve("--serial", robot, "--trust-serial")
        with vxws.connect(serial=host, timeout=PATIENCE) as target:
            assert target.add(1, 2) == 3
