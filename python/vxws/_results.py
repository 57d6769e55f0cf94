"""What comes back from `_native`: results as Python's values, and what C wrote into an argument."""

import ctypes
import itertools
import math
import sys
from array import array
from collections.abc import Iterator, Mapping, MutableMapping, MutableSequence, Sequence
from typing import Any

from ._encoding import as_ndarray, is_bytes
from ._native import MAX_BUFFER_SIZE
from .errors import ArgumentError, ResultError

Returns = type[int] | type[float] | type[str] | tuple[type[int] | type[float] | type[bytes], int] | None


def result_type(returns: Returns) -> tuple[str, int]:
    if returns is None:
        return "auto", 0
    if returns is int or returns is float or returns is str:
        return returns.__name__, 0
    match returns:
        case (kind, int(count)) if kind in (int, float, bytes) and 0 <= count <= MAX_BUFFER_SIZE:
            return f"{kind.__name__}[]", count
    raise ArgumentError(
        f"returns is {returns!r}; give int, float, str, or one of int, float and bytes with a count of up "
        f"to {MAX_BUFFER_SIZE} bytes, such as (float, 3)"
    )


def decode_result(value: Any, returns: Returns) -> Any:
    return value if type(value) is bytes and isinstance(returns, Sequence) else decode(value)


def decode(value: Any) -> Any:
    kind = type(value)
    if kind is bytes:
        return value.decode(errors="surrogateescape")
    if kind is list:
        return [decode(item) for item in value]
    if kind is dict:
        return {name: decode(member) for name, member in value.items()}
    if kind is tuple:
        code, data, columns = value
        flat = array(code, data).tolist()
        return [flat[start : start + columns] for start in range(0, len(flat), columns)] if columns else flat
    return value


def write_back(argument: object, new: object, place: str) -> None:
    """Makes an argument hold what C left in it, if it is of a kind that can change."""
    try:
        _updated(argument, new)
    except (TypeError, ValueError, OverflowError, IndexError) as why:
        raise ResultError(
            f"{place}: the call ran, but this cannot hold what C wrote into it: {why}"
        ) from None


def _updated(old: Any, new: Any) -> Any:
    """`old`, changed in place to hold `new`. Failing that, `new` as a fresh value."""
    if isinstance(new, dict) and isinstance(old, Mapping):
        members = {name: _updated(old.get(name), member) for name, member in new.items()}
        if not isinstance(old, MutableMapping):
            return members
        # The target forgives a key's case. Its spelling replaces that, or the member would be there twice.
        old.clear()
        old.update(members)
        return old
    if isinstance(new, bytes) and is_bytes(old):
        view = memoryview(old)
        if view.readonly or view.nbytes < len(new):
            return new
        (view.cast("B") if view.contiguous else view)[:] = new.ljust(view.nbytes, b"\0")
        return old
    if not isinstance(new, tuple | list | dict) or isinstance(old, str):
        return decode(new)
    if is_bytes(old):
        return _updated(old, bytes(number & 0xFF for number in _items(new)))
    if (elements := as_ndarray(old)) is not None:
        return old if _fill_ndarray(elements, new) else decode(new)
    if isinstance(old, memoryview) and not old.readonly:
        indices = itertools.product(*map(range, old.shape or ()))
        for index, number in zip(indices, _items(new), strict=True):
            old[index] = _like(old[index], number)
        return old
    if isinstance(old, Sequence | ctypes.Array) and not isinstance(new, dict):
        if isinstance(new, tuple):
            _fill_numbers(old, iter(_items(new)))
        else:
            _store(old, [_updated(item, later) for item, later in zip(old, new, strict=True)])
        if isinstance(old, MutableSequence | ctypes.Array):
            return old
    return decode(new)


def _items(new: Any) -> list[Any]:
    return array(new[0], new[1]).tolist() if isinstance(new, tuple) else list(new)


def _like(old: object, number: Any) -> Any:
    """A whole float as an integer, for a container that holds only those."""
    return (
        int(number) if isinstance(old, int) and isinstance(number, float) and number.is_integer() else number
    )


def _store(sequence: Any, items: list[Any]) -> None:
    if isinstance(sequence, list):
        sequence[:] = items
    elif isinstance(sequence, MutableSequence | ctypes.Array):
        for index, item in enumerate(items):
            sequence[index] = _like(sequence[index], item)


def _fill_numbers(sequence: Any, numbers: Iterator[Any]) -> None:
    """Deals out a vector, or a matrix row by row."""
    if not len(sequence) or not hasattr(sequence[0], "__len__"):
        _store(sequence, list(itertools.islice(numbers, len(sequence))))
        return
    for index, row in enumerate(sequence):
        if hasattr(row, "shape"):
            _updated(row, list(itertools.islice(numbers, math.prod(row.shape))))
        elif isinstance(row, MutableSequence | ctypes.Array) or not isinstance(sequence, list):
            _fill_numbers(row, numbers)
        else:
            sequence[index] = list(row)
            _fill_numbers(sequence[index], numbers)


def _fill_ndarray(elements: Any, new: Any) -> bool:
    numpy = sys.modules["numpy"]
    # A broadcast array shares one place among several elements.
    is_broadcast = any(
        step == 0 and count > 1 for step, count in zip(elements.strides, elements.shape, strict=True)
    )
    if not elements.flags.writeable or is_broadcast:
        return False
    if elements.dtype.names:
        records = [new] if isinstance(new, dict) else new
        for name in elements.dtype.names:
            _fill_field(elements[name], [record[name] for record in records])
    elif elements.dtype.kind in "biuf":
        numbers = numpy.frombuffer(new[1], new[0]) if isinstance(new, tuple) else numpy.array(new, object)
        _assign(elements, numbers)
    else:
        elements.flat = [decode(item) for item in _items(new)]
    return True


def _fill_field(field: Any, members: list[Any]) -> None:
    """One field of every record of a structured array."""
    if field.dtype.kind == "S":
        field.flat = members
    elif field.dtype.names:
        _fill_ndarray(
            field, [it for member in members for it in (member if type(member) is list else [member])]
        )
    else:
        _fill_ndarray(field, [it for one in members for it in (_items(one) if type(one) is tuple else [one])])


def _assign(elements: Any, numbers: Any) -> None:
    numpy = sys.modules["numpy"]
    with numpy.errstate(all="ignore"):
        narrowed = numbers.astype(elements.dtype, copy=False)
    if elements.dtype.kind == "f":
        lost = numpy.isinf(narrowed) & ~numpy.isinf(numbers.astype("d", copy=False))
    else:
        lost = narrowed != numbers
    if lost.any():
        raise ValueError(f"{numbers[lost][0]} does not fit the dtype {elements.dtype}")
    elements[...] = narrowed.reshape(elements.shape)
