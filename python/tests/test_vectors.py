"""Sequences and arrays on their way to C and back."""

import ctypes
from array import array
from collections import deque

import numpy as np
import pytest
import vxws

DTYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "g", ">f8", ">i2", "O"]


def grid():
    return np.arange(24.0).reshape(4, 6)


def test_any_sequence_goes_in_order(target):
    for numbers in [
        [1, 2.0, 3, 4],
        (1, 2, 3, 4),
        range(1, 5),
        [[1, 2], (3.0, 4)],
        [[[1], [2]], [[3], [4]]],
        [np.array([1, 2]), np.array([3.0, 4.0])],
        [np.True_, np.float32(2), np.int8(3), np.array(4)],
        memoryview(array("h", [1, 0, 2, 0, 3, 0, 4]))[::2],
    ]:
        assert target.weigh(numbers, 4) == 30, numbers
    assert target.weigh([], 0) == target.weigh(np.zeros((3, 0)), 0) == 0
    assert target.weigh(np.array([True, False, True]), 3) == 4
    assert target.add(np.int16(1), np.array(2)) == 3


def test_typed_arrays_in_a_list_are_separate_vectors(target):
    assert target.corner([array("d", [1, 2]), array("d", [3, 4])]) == 4


def test_mutable_sequences_get_what_c_wrote(target):
    for numbers in [
        [1, 2, 3, 4],
        deque([1, 2, 3, 4]),
        array("f", [1, 2, 3, 4]),
        array("i", [1, 2, 3, 4]),
        memoryview(array("i", [1, 2, 3, 4])),
        (ctypes.c_double * 4)(1, 2, 3, 4),
    ]:
        target.scale(numbers, 4, 2)
        assert list(numbers) == [2, 4, 6, 8], numbers
    first = [1, 2]
    rows = [first, (3, 4), np.array([5.0, 6.0])]
    target.scale(rows, 6, 2)
    assert [list(row) for row in rows] == [[2, 4], [6, 8], [10, 12]] and rows[0] is first
    for text in bytearray(b"go"), memoryview(bytearray(b"go")), ctypes.create_string_buffer(b"go", 2):
        target.shout(text)
        assert bytes(text) == b"GO"


def test_what_cannot_change_is_only_read(target):
    frozen = np.array([1.0, 2.0])
    frozen.flags.writeable = False
    for numbers in (1.0, 2.0), range(1, 3), frozen, np.broadcast_to(frozen, (2, 2))[0]:
        target.scale(numbers, 2, 2)
        assert list(numbers) == [1, 2]


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_goes_and_comes_back(target, dtype):
    numbers = np.array([1, 2, 3], dtype)
    assert target.weigh(numbers, 3) == 14
    target.scale(numbers, 3, 2)
    assert numbers.tolist() == [2, 4, 6]


@pytest.mark.parametrize(
    "view",
    [lambda a: a, lambda a: a.T, lambda a: a[::-1, 1::2], lambda a: a[:, 2], lambda a: a.reshape(2, 3, 4)],
)
def test_a_view_goes_row_by_row_and_only_it_changes(target, view):
    actual, expected = grid(), grid()
    part = view(actual)
    assert target.weigh(part, part.size) == sum(n * x for n, x in enumerate(part.flat, 1))
    target.scale(part, part.size, -2)
    view(expected)[...] *= -2
    assert (actual == expected).all()


def test_an_array_that_cannot_hold_the_answer_says_so(target):
    for numbers, factor in [(np.array([1, 2]), 0.5), (np.array([1, 2], "u1"), 200), (np.ones(2, "f2"), 1e9)]:
        before = numbers.copy()
        with pytest.raises(vxws.ResultError, match="scale: argument 1: the call ran"):
            target.scale(numbers, 2, factor)
        assert (numbers == before).all()
    with pytest.raises(vxws.ResultError):
        target.scale(array("i", [1]), 1, 0.5)


def test_only_what_c_wrote_changes(target):
    numbers = np.array([0.1, 0.1, np.nan])
    target.set_first(numbers, 2)
    assert numbers[:2].tolist() == [2, 0.1] and np.isnan(numbers[2])
    barely_over = [1.000000001]
    target.clamp_first(barely_over)
    assert barely_over == [1]


def test_integers_keep_all_their_bits(target):
    for numbers in np.array([0, 2**64 - 2], "u8"), [0, 2**64 - 2]:
        target.flip(numbers, 2)
        assert list(numbers) == [2**64 - 1, 1]
    with pytest.raises(vxws.ArgumentError, match="does not fit int"):
        target.count_up(np.array([2**31]), 1, 0)


def test_a_structured_array_is_an_array_of_structs(target):
    joints = np.zeros(2, [("id", "i4"), ("limits", "f8", 2), ("name", "S8")])
    joints["name"] = b"hip"
    target.number_joints(joints, 2)
    assert joints["id"].tolist() == [1, 2] and joints["limits"].tolist() == [[0, 9], [0, 9]]
    assert joints["name"].tolist() == [b"hip", b"hip"]
    assert target.turned(joints[1], 1)["id"] == 2


def test_a_matrix_variable(target):
    target.pose = np.arange(6).reshape(3, 2).T
    assert target.pose == [[0, 2, 4], [1, 3, 5]]


def test_a_million_numbers(target):
    numbers = np.ones(1_000_000)
    target.scale(numbers, numbers.size, 3)
    assert (numbers == 3).all()


def test_arrays_that_c_has_no_match_for(target):
    for numbers in [
        np.ones(2, complex),
        np.zeros(2, "M8[s]"),
        np.broadcast_to(0.0, 10**12),
        np.ma.array([1.0, 2.0], mask=[False, True]),
        [[1, 2], [3]],
    ]:
        with pytest.raises(vxws.ArgumentError, match="weigh: argument 1"):
            target.weigh(numbers, 2)


def test_numpy_is_never_imported(program):
    child = program("v = [1.0]; target.scale(v, 1, 2); print(v, 'numpy' in sys.modules)")
    assert child.communicate() == ("[2.0] False\n", "")
