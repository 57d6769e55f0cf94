"""C data in place, and G."""

from pathlib import Path

import pytest
import vxws
from conftest import PATIENCE, compile_library

DEVICE = Path(__file__).parents[2] / "tests/tests/target/support/device.c"


@pytest.fixture
def device(serve, tmp_path):
    library = compile_library(DEVICE, tmp_path / "device.so", "-g3", "-pthread")
    with vxws.connect(port=serve(library=library), timeout=PATIENCE) as target:
        yield target, target.dev_open("x", vxws.out())["out"]


def test_paths_reach_into_variables_and_handles(device):
    target, handle = device
    target["axes[2].kp"] = 1.5
    assert target["axes[2]"] == {"kp": 1.5, "kd": 0.0}
    assert target.get_variable("scan.ranges", count=2) == [1.0, 2.0]
    target.set_member(handle, "ctrl", [1, 2], count=2)
    assert target.get_member(handle, "peer->ctrl[1]") == 2.0
    assert target.status_word == {"ready": 1, "on": 1, "fault": 0, "rest": 0}
    with pytest.raises(vxws.ArgumentError, match="past the end"):
        target["axes[6].kp"]
    with pytest.raises(vxws.ArgumentError, match="null"):
        target.get_member(None, "speed")
    with pytest.raises(vxws.ArgumentError, match="count"):
        target.get_member(handle, "ctrl", count=-1)


def test_out_parameters_constants_errno_and_blocks(device):
    target, handle = device
    sample = {"t": 1, "q": [0.5, 0.0], "mode": 1, "ok": 1}
    assert target.dev_read(handle, vxws.out()) == {"result": 0, "out": sample}
    assert (target.constant("DEV_MAX"), target.dev_state("MODE_FAULT"), target.dev_enable(True)) == (6, 2, 1)
    assert (target.dev_fail(handle), target.errno()) == (-1, 110)
    block = target.allocate("char", 3)
    target.fill_forward(block, 2)
    assert target.get_member(block, count=3) == b"\7\7\0"
    target.deallocate(block)
    with pytest.raises(vxws.Error, match="past the end"):
        target.read_words([0], 8)


def test_streams_of_out_parameters_members_and_callbacks(device):
    target, handle = device
    with target.subscribe("dev_read", handle, vxws.out(), rate=1) as samples:
        assert samples.read(PATIENCE).value["out"]["t"] == 1
    with target.subscribe("ctrl", of=handle, count=2) as samples:
        assert samples.read(PATIENCE).value == [0.0, 0.0]
    with target.subscribe("scan.n") as samples:
        assert samples.read(PATIENCE).value == 3
    with target.callback(None, None, None, "arg5") as events:
        target.dev_on_event(events, None)
        target.dev_fire(1)
        assert events.read(PATIENCE).value == [0, "tick", {"kp": 0.0, "kd": 2.0}, [4, 5], 2, None]


def test_g_is_loaded(device, tmp_path):
    target, _ = device
    (tmp_path / "twice.g").write_text(
        "(defun float twice ((float x)) (* 2.0 x)) (defun void nap () (sleep 60))"
    )
    target.load_g(tmp_path / "twice.g")
    assert (target.twice(2), target.dev_filter({"filter": "twice", "enabled": True}, 4)) == (4.0, 8.0)
    task = target.eval_g("(task nap)")
    assert "nap" in [task["name"] for task in target.g_tasks()]
    assert target.stop_g_task(task)
    with pytest.raises(vxws.ArgumentError, match="nowhere"):
        target.eval_g("(nowhere)")
    target.unload_g()
    assert "twice" not in target


def test_a_symbol_of_the_target_wins_over_these_methods(device):
    target, _ = device
    target.eval_g("(defun int callback () 7) (defvar int constant)")
    target.constant = 3
    assert (target.callback(), target.constant) == (7, 3)
