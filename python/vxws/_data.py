"""The methods of a connection for C data in place, and for G programs."""

from __future__ import annotations

import operator
from collections.abc import Callable
from os import PathLike
from typing import Any, TypeVar, cast

from . import _native
from ._encoding import encode
from ._native import Handle
from ._results import decode
from ._subscription import Callback
from .errors import ArgumentError

_Method = TypeVar("_Method", bound=Callable[..., Any])


def out(count: int | None = None) -> Handle:
    """An argument for a pointer that C is to fill, with room for `count` elements or else for one.

    The call then returns a dict: "result", and each such parameter under its C name.
    """
    return _native.out(checked_count(count))


def checked_count(count: int | None) -> int | None:
    if count is not None and not (hasattr(count, "__index__") and 0 <= operator.index(count) < 2**32):
        raise ArgumentError(f"count is {count!r}; give a number of elements")
    return count


def checked_handle(handle: object) -> Handle:
    if not isinstance(handle, Handle):
        why = "the pointer is null" if handle is None else "give a handle that the target returned"
        raise ArgumentError(f"{handle!r:.100} is no handle: {why}")
    return handle


class Yielding:
    """A method that gives way to a C or G symbol of the same name."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, target: DataAccess | None, owner: type) -> Any:
        if target is None:
            return self._method
        name = self._method.__name__
        return target[name] if target._is_listed(name) else self._method.__get__(target, owner)


def _yielding(method: _Method) -> _Method:
    return cast("_Method", Yielding(method))


class DataAccess:
    """A part of `Target`."""

    __slots__ = ()
    _client: _native.Client

    @_yielding
    def get_variable(self, path: str, *, count: int | None = None) -> Any:
        """A variable or a part of one, such as "axes[2].kp". `count` gives that many elements from there."""
        return self._read(None, path, count)

    @_yielding
    def set_variable(self, path: str, value: object, *, count: int | None = None) -> None:
        """Writes what `get_variable` reads."""
        self._client.write_place(None, path, checked_count(count), encode(value, path))

    @_yielding
    def get_member(self, handle: Handle, path: str = "", *, count: int | None = None) -> Any:
        """A part of what `handle` points to, such as "ctrl[0]", or `count` elements from there."""
        return self._read(checked_handle(handle), path, count)

    @_yielding
    def set_member(self, handle: Handle, path: str, value: object, *, count: int | None = None) -> None:
        """Writes what `get_member` reads."""
        self._client.write_place(checked_handle(handle), path, checked_count(count), encode(value, path))

    @_yielding
    def constant(self, name: str) -> Any:
        """The value of a #define, an enumerator, or an expression such as "sizeof(z_stream)"."""
        return decode(self._client.constant(name))

    @_yielding
    def errno(self) -> int:
        """C's errno, as this connection's last call left it."""
        return self._client.errno()

    @_yielding
    def allocate(self, c_type: str, count: int | None = None) -> Handle:
        """Zeroed memory on the target for one value of a C type, or `count`, until `deallocate`."""
        return self._client.allocate(c_type, checked_count(count))

    @_yielding
    def deallocate(self, handle: Handle) -> None:
        """Frees what `allocate` gave."""
        self._client.free(checked_handle(handle))

    @_yielding
    def callback(self, *counts: int | str | None) -> Callback:
        """Something to pass for a function pointer, and then to read C's calls from.

        `counts` say, for its first parameters, how many elements to copy from behind each: a number, or the
        position of the parameter that holds it, as in "arg2".
        """
        return Callback(*self._client.callback([encode(count, "a count") for count in counts]))

    @_yielding
    def load_g(self, file: str | PathLike[str]) -> None:
        """Compiles a G source file and loads it. Its functions and variables are then attributes."""
        try:
            self._client.load_g(file)
        finally:
            self._forget_symbols()

    @_yielding
    def eval_g(self, text: str) -> Any:
        """Loads the G definitions in `text`, evaluates its other forms, and returns the last value."""
        try:
            return decode(self._client.eval_g(text))
        finally:
            self._forget_symbols()

    @_yielding
    def g_tasks(self) -> list[dict[str, Any]]:
        """The G tasks that are alive, and the latest to have ended."""
        return self._client.g_tasks()

    @_yielding
    def stop_g_task(self, task: int) -> bool:
        """Ends a G task, and says whether it was alive. This does not stop the robot."""
        return self._client.stop_g_task(task)

    @_yielding
    def unload_g(self) -> None:
        """Ends every G task, and forgets every G definition. This does not stop the robot."""
        self._client.unload_g()
        self._forget_symbols()

    def _read(self, handle: Handle | None, path: str, count: int | None) -> Any:
        value = self._client.read_place(handle, path, checked_count(count))
        return value if count is not None and type(value) is bytes else decode(value)

    def __getitem__(self, name: str) -> Any:
        raise NotImplementedError

    def _is_listed(self, name: str) -> bool:
        raise NotImplementedError

    def _forget_symbols(self) -> None:
        raise NotImplementedError
