"""A connection, with the target's functions and variables as its attributes."""

from __future__ import annotations

import contextlib
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal

from . import _native, _safety
from ._data import DataAccess, checked_count, checked_handle
from ._encoding import encode, encode_arguments
from ._results import Returns, decode, decode_result, result_type, write_back
from ._safety import Lease, Renew, Status
from ._subscription import Subscription
from .errors import ArgumentError, Error, NoSuchSymbolError, UnsupportedError

_DEFAULT_BAUD = 115_200
_PATH = re.compile(r"(\w+) *(\.|\[|->)")


def connect(
    host: str | None = None,
    port: int | None = None,
    *,
    key: str | PathLike[str] | None = None,
    serial: str | PathLike[str] | None = None,
    baud: int | None = None,
    timeout: float | None = 10.0,
    protocol: Literal["classic", 2] | None = None,
    buffer_size: int | None = None,
    priority: int | None = None,
) -> Target:
    """Connects to a target: this machine and port 2200 unless given, or a `serial` device at `baud` (115200).

    `key` is a file from `vxwserv keygen`. `timeout`, in seconds, bounds the connect and each call, and None
    waits for ever. `protocol` allows only that one. `buffer_size` limits the bytes of one call's vectors.
    `priority` runs from 0, the highest, to 255.
    """
    if serial is not None and (host is not None or port is not None):
        raise ArgumentError("a serial line has no host or port; give one kind of link")
    if serial is None and baud is not None:
        raise ArgumentError("baud is for a serial line; name the device with serial")
    if protocol not in ("classic", 2, None):
        raise ArgumentError(f"protocol is {protocol!r}; give 'classic', 2 or None")
    for name, number, least, most in [
        ("port", port, 1, 65535),
        ("baud", baud, 1200, 4_000_000),
        ("buffer_size", buffer_size, 128, _native.MAX_BUFFER_SIZE),
        ("priority", priority, 0, 255),
    ]:
        if number is not None and not (
            hasattr(number, "__index__") and least <= operator.index(number) <= most
        ):
            raise ArgumentError(f"{name} is {number!r}; give an integer from {least} to {most}")
    line = None if serial is None else (serial, baud or _DEFAULT_BAUD)
    classic = None if protocol is None else protocol == "classic"
    return Target(_native.Client(host, port, key, line, timeout, classic, buffer_size, priority))


@dataclass(frozen=True)
class Symbol:
    """A function or variable of the target."""

    name: str
    kind: Literal["function", "variable"]
    declaration: str | None
    """Its C declaration, where the target knows its type."""
    library: str | None
    """None for the built-in parts of libc and libm."""


class Function:
    """A function of the target. Calling it is `Target.call`."""

    def __init__(self, client: _native.Client, name: str, declaration: str | None = None) -> None:
        self._client = client
        self.__name__ = name
        self.__doc__ = declaration

    def __call__(self, *arguments: object, returns: Returns = None) -> Any:
        return _call(self._client, self.__name__, arguments, returns)

    def __repr__(self) -> str:
        return f"<vxws.Function {self.__doc__ or self.__name__}>"


def _call(client: _native.Client, name: str, arguments: tuple[object, ...], returns: Returns) -> Any:
    value, changed = client.call(name, result_type(returns), encode_arguments(name, arguments))
    for index, new in changed:
        write_back(arguments[index], new, f"{name}: argument {index + 1}")
    return decode_result(value, returns)


class Target(DataAccess):
    """A connection, from `connect`. Any number of threads may use it.

    `target.set_gain(2.0)` calls a C function, and `target.gain` reads or assigns a global variable. Where a
    method here has the same name, as `stop` may, use `target.call("stop")` or `target["stop"]`.
    `target["axes[2].kp"]` reads or assigns a part of a variable.
    """

    __slots__ = ("__weakref__", "_client", "_known", "_open_leases")
    # Without this, `for name in target` would ask for the symbols 0, 1, 2...
    __iter__ = None

    def __init__(self, client: _native.Client) -> None:
        self._client = client
        self._known: dict[str, Symbol] = {}
        self._open_leases: list[Lease] = []

    def call(self, name: str, /, *arguments: object, returns: Returns = None) -> Any:
        """Calls a function. A list, dict or array gets what C wrote into it.

        The result is what the C signature says, unless `returns` names int, float, str, or the elements to
        read through a returned pointer, such as `(float, 3)`.
        """
        return _call(self._client, self._find(name).name, arguments, returns)

    def subscribe(
        self,
        name: str | Function,
        /,
        *arguments: object,
        rate: float = 100.0,
        returns: Returns = None,
        of: _native.Handle | None = None,
        count: int | None = None,
    ) -> Subscription:
        """Has the target sample a function or a variable `rate` times a second, or send a topic of G.

        A path and a `count` are as for `get_variable`, or with a handle as `of`, as for `get_member`.
        """
        name = name.__name__ if isinstance(name, Function) else name
        if not isinstance(name, str):
            raise ArgumentError(f"cannot subscribe to {name!r}; give the name of a function or a variable")
        if of is not None or count is not None:
            if arguments:
                raise ArgumentError("a member or a variable takes no arguments")
            handle, kind = None if of is None else checked_handle(of), result_type(returns)
            feed = self._client.subscribe_to_place(handle, name, checked_count(count), kind, rate)
            # As for a result of so many bytes, a row of them is not text.
            return Subscription(feed, returns if count is None else (bytes, count))
        # A topic is no symbol.
        with contextlib.suppress(NoSuchSymbolError):
            name = self._find(name).name
        feed = self._client.subscribe(name, result_type(returns), encode_arguments(name, arguments), rate)
        return Subscription(feed, returns)

    def symbols(self, *, system: bool = False) -> list[Symbol]:
        """The libraries' functions and variables. With `system`, also the built-in ones of libc and libm."""
        symbols = [
            Symbol(name, "function" if is_function else "variable", declaration, library)
            for name, is_function, declaration, library in self._client.symbols()
        ]
        # G writes `set-goal` where Python needs `set_goal`.
        self._known = {it.name.replace("-", "_"): it for it in symbols} | {it.name: it for it in symbols}
        return [symbol for symbol in symbols if system or symbol.library is not None]

    def load(self, library: str | PathLike[str]) -> None:
        """Uploads a shared library and loads it, in place of any that has the same file name."""
        self._client.load(library)
        self._known = {}

    def lease(
        self,
        seconds: float = 0.1,
        *,
        renew: Renew = "background",
        stop_on_error: bool = True,
        deadline: float | None = None,
    ) -> Lease:
        """Arms the target for a `with` block, as `arm` does. Leaving it by an exception stops the robot."""
        return Lease(self._client, self._open_leases, seconds, renew, stop_on_error, deadline)

    def arm(
        self,
        lease: float = 0.1,
        *,
        renew: Renew = "background",
        stop_on_error: bool = True,
        deadline: float | None = None,
    ) -> None:
        """Takes control, and clears a latched stop. This does not replace a hardware emergency stop.

        The target stops if `lease` seconds pass without a renewal. With `renew="calls"` only calls renew it,
        so a program that hangs stops the robot. It also stops when the connection or the process ends, on
        Ctrl-C, and on an exception that nothing handles, unless `stop_on_error` is false. With `deadline`, it
        stops if a G loop finishes no cycle within its period and that many seconds.
        """
        _safety.arm(self._client, lease, renew, stop_on_error, deadline)

    def disarm(self) -> None:
        """Gives up control, without a stop. It warns if G tasks are still running."""
        _safety.disarm(self._client)

    def stop(self, reason: str = "stop was called from Python") -> None:
        """Stops the target, whoever is in control, and returns once its stop function has."""
        # Nothing about the reason may keep the robot from stopping.
        self._client.stop(str(reason).encode(errors="replace").decode())

    def reset(self) -> None:
        """Clears a latched stop, and leaves the target idle. Otherwise it does nothing."""
        if self.status().state in ("stopped", "stop-failed"):
            with self.lease(5.0):
                pass

    def status(self) -> Status:
        """Asks the target for its state."""
        return Status(**self._client.status())

    def close(self) -> None:
        """Closes the connection for good. A target that it has armed stops."""
        self._client.close()

    def __enter__(self) -> Target:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getitem__(self, name: str) -> Any:
        """The function of that name, or the value of the variable."""
        symbol = self._find(name)
        if symbol.kind == "variable":
            return decode(self._client.read_variable(symbol.name))
        return Function(self._client, symbol.name, symbol.declaration)

    def __setitem__(self, name: str, value: object) -> None:
        self._client.write_variable(self._find(name).name, encode(value, name))

    def __contains__(self, name: str) -> bool:
        try:
            self._find(name)
        except NoSuchSymbolError:
            return False
        return True

    def __getattr__(self, name: str) -> Any:
        # Python and its tools probe for such names.
        if name.startswith("_"):
            raise AttributeError(f"a Target has no attribute {name!r}; for a C name, use target[{name!r}]")
        return self[name]

    def __setattr__(self, name: str, value: object) -> None:
        if name.startswith("_"):
            object.__setattr__(self, name, value)
        elif hasattr(Target, name) and not (hasattr(DataAccess, name) and self._is_listed(name)):
            raise AttributeError(
                f"{name} is a method of Target; for a C variable, assign to target[{name!r}]"
            )
        else:
            self[name] = value

    def __dir__(self) -> Iterable[str]:
        names = set(super().__dir__())
        with contextlib.suppress(Error):
            names.update(symbol.name.replace("-", "_") for symbol in self.symbols())
        return names

    def __repr__(self) -> str:
        return f"<vxws.Target {self._client.address()}{', closed' if self._client.is_closed() else ''}>"

    def _is_listed(self, name: str) -> bool:
        if not self._known:
            with contextlib.suppress(UnsupportedError):
                self.symbols()
        return name in self._known

    def _forget_symbols(self) -> None:
        self._known = {}

    def _find(self, name: str) -> Symbol:
        # G has names such as `a->b`, which are no paths.
        if (path := _PATH.match(name)) and not self._is_listed(name) and path[1] in self._known:
            return Symbol(name, "variable", None, None)
        if name not in self._known:
            # A classic target has no list.
            with contextlib.suppress(UnsupportedError):
                self.symbols()
        if symbol := self._known.get(name):
            return symbol
        # Nor does any list have the libraries that the loaded ones depend on.
        self._client.find(name)
        return self._known.setdefault(name, Symbol(name, self._kind_of(name), None, None))

    def _kind_of(self, name: str) -> Literal["function", "variable"]:
        try:
            self._client.read_variable(name)
        except (ArgumentError, UnsupportedError):
            return "function"
        return "variable"
