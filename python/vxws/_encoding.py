"""Python's values as the plain ones that `_native` sends."""

import ctypes
import numbers
import operator
import reprlib
import sys
from array import array
from collections.abc import Mapping, Sequence
from typing import Any

from ._native import MAX_BUFFER_SIZE, MAX_DEPTH, MAX_ITEMS, Handle
from .errors import ArgumentError

# The wire counts four bytes for a number.
_MOST_NUMBERS = MAX_BUFFER_SIZE // 4
_INT64_MAX = 2**63 - 1
_TOO_LARGE = "it is larger than any buffer size; send it in parts"

# "q" or "d", the elements' bytes, and the columns of a matrix or 0.
Packed = tuple[str, bytes, int]


class _UnsendableError(Exception):
    def __init__(self, culprit: object, cause: str) -> None:
        is_vast = isinstance(culprit, int) and culprit.bit_length() > 128
        super().__init__(f"cannot send {'that number' if is_vast else reprlib.repr(culprit)}: {cause}")


def encode(value: object, place: str) -> object:
    """`place` says in an error where the value was."""
    try:
        return _Encoder().encode(value, 0)
    except _UnsendableError as why:
        raise ArgumentError(f"{place}: {why}") from None
    except OverflowError:
        raise ArgumentError(f"{place}: it is too large to send") from None


def encode_arguments(name: str, arguments: Sequence[object]) -> list[object]:
    return [
        value
        if type(value) is float or (type(value) is int and abs(value) <= _INT64_MAX)
        else encode(value, f"{name}: argument {position}")
        for position, value in enumerate(arguments, 1)
    ]


def as_ndarray(value: object) -> Any:
    """A NumPy view of an array, or None. Whoever has an array has imported NumPy, so this never does."""
    numpy = sys.modules.get("numpy")
    return numpy.asarray(value) if numpy and hasattr(value, "__array__") else None


def is_bytes(value: object) -> bool:
    if isinstance(value, memoryview):
        return value.format in "Bc"
    return isinstance(value, bytes | bytearray) or (
        isinstance(value, ctypes.Array) and value._type_ is ctypes.c_char
    )


class _Encoder:
    """Shared parts can make a small value vast on the wire, so the limits are counted on the way."""

    def __init__(self) -> None:
        self._items_left = MAX_ITEMS
        self._bytes_left = 2 * MAX_BUFFER_SIZE

    def encode(self, value: Any, depth: int) -> object:
        if value is None or isinstance(value, float | Handle):
            return value
        if isinstance(value, numbers.Integral):
            number = operator.index(value)
            if not -(2**63) <= number < 2**64:
                raise _UnsendableError(number, "it does not fit the 64 bits of an integer on the wire")
            return number
        if isinstance(value, numbers.Real):
            return float(value)
        if isinstance(value, str):
            return self._encode_text(value)
        if is_bytes(value):
            self._spend(value, memoryview(value).nbytes)
            return bytes(value)
        if isinstance(pointer := getattr(value, "_as_handle", None), Handle):
            return pointer
        if depth == MAX_DEPTH:
            raise _UnsendableError(value, "it nests too deeply, or is circular")
        if isinstance(value, Mapping):
            return self._encode_struct(value, depth + 1)
        if (elements := as_ndarray(value)) is not None:
            if hasattr(value, "filled") and value.mask.any():
                raise _UnsendableError(value, "some elements are masked; fill them first")
            return self._encode_ndarray(elements, depth)
        if isinstance(value, memoryview):
            return self._encode_view(value, depth)
        if isinstance(value, Sequence | ctypes.Array):
            return self._encode_sequence(value, depth + 1)
        raise _UnsendableError(
            value, "give a number, a string, bytes, a sequence, an array, a dict or a handle"
        )

    def _spend(self, value: object, size: int, items: int = 0) -> None:
        self._bytes_left -= size
        self._items_left -= items
        if self._bytes_left < 0:
            raise _UnsendableError(value, _TOO_LARGE)
        if self._items_left < 0:
            raise _UnsendableError(value, "it has more than a million items, or is circular")

    def _encode_text(self, text: str) -> bytes:
        self._spend(text, len(text))
        try:
            return text.encode(errors="surrogateescape")
        except UnicodeEncodeError as error:
            raise _UnsendableError(text, error.reason) from None

    def _encode_struct(self, members: Mapping[object, object], depth: int) -> object:
        self._spend(members, 0, items=len(members))
        if not all(isinstance(name, str) for name in members):
            raise _UnsendableError(members, "a struct's keys are the names of its members")
        return {name: self.encode(member, depth) for name, member in members.items()}

    def _encode_view(self, view: memoryview, depth: int) -> object:
        if view.nbytes // view.itemsize > _MOST_NUMBERS:
            raise _UnsendableError(view, _TOO_LARGE)
        try:
            return self.encode(view.tolist(), depth)
        except NotImplementedError:
            raise _UnsendableError(view, f"Python cannot read its format {view.format!r}") from None

    def _encode_ndarray(self, elements: Any, depth: int) -> object:
        kind, columns = elements.dtype.kind, elements.shape[-1] if elements.ndim > 1 else 0
        if kind in "cmM" or (kind == "V" and not elements.dtype.names):
            raise _UnsendableError(elements, f"C has no match for the dtype {elements.dtype}")
        if elements.size > (_MOST_NUMBERS if kind in "biuf" else MAX_ITEMS):
            raise _UnsendableError(elements, _TOO_LARGE)
        if kind == "V":
            records = [{name: record[name] for name in elements.dtype.names} for record in elements.flat]
            return self.encode(records if elements.ndim else records[0], depth)
        if elements.ndim == 0:
            return self.encode(float(elements) if kind == "f" else elements.item(), depth + 1)
        if kind not in "biuf" or (kind == "u" and elements.size and int(elements.max()) > _INT64_MAX):
            return self.encode(elements.ravel().tolist(), depth)
        self._spend(elements, 8 * elements.size)
        code = "d" if kind == "f" else "q"
        return code, elements.astype(code, copy=False).tobytes(), columns

    def _encode_sequence(self, sequence: Any, depth: int) -> object:
        if len(sequence) > _MOST_NUMBERS:
            raise _UnsendableError(sequence, _TOO_LARGE)
        if not len(sequence):
            return []
        if packed := _pack(sequence):
            self._spend(sequence, len(packed[1]))
            return packed
        self._spend(sequence, 0, items=len(sequence))
        items = [self.encode(item, depth) for item in sequence]
        # The one way to say that rows of equal length are separate vectors.
        return items if isinstance(sequence[0], array) else _join_rows(items) or items


def _pack(sequence: Any) -> Packed | None:
    """A sequence of nothing but numbers as one vector."""
    kinds = set(map(type, sequence))
    if not all(issubclass(kind, numbers.Real) for kind in kinds):
        return None
    code = "q" if all(issubclass(kind, numbers.Integral) for kind in kinds) else "d"
    try:
        return code, array(code, sequence).tobytes(), 0
    except OverflowError:
        return None


def _join_rows(rows: list[Any]) -> Packed | None:
    """Vectors of one length as a matrix."""
    if not all(isinstance(row, tuple) for row in rows) or len({(len(row[1]), row[2]) for row in rows}) > 1:
        return None
    code = "q" if all(row[0] == "q" for row in rows) else "d"
    data = (row[1] if row[0] == code else array(code, array("q", row[1]).tolist()).tobytes() for row in rows)
    return code, b"".join(data), rows[0][2] or len(rows[0][1]) // 8
