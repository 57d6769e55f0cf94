"""Samples that the target takes on its own clock."""

from __future__ import annotations

from typing import Any, NamedTuple

from . import _native
from ._results import Returns, decode_result
from .errors import ClosedError


class Sample(NamedTuple):
    """`sequence` counts periods from 0, so a gap shows lost samples. `time` is as from `time.time`."""

    sequence: int
    time: float
    value: Any


class Subscription:
    """An iterator of samples, from `Target.subscribe`. It ends when it or its connection is closed."""

    def __init__(self, feed: _native.Feed, returns: Returns) -> None:
        self._feed = feed
        self._returns = returns

    def read(self, timeout: float | None = None) -> Sample:
        """The oldest unread sample. Raises TimedOutError after `timeout` s, and ClosedError at the end."""
        sequence, time, value = self._feed.next(timeout)
        return Sample(sequence, time, decode_result(value, self._returns))

    def fileno(self) -> int:
        """A descriptor for `select` or an event loop. It is readable while a sample waits, and at the end."""
        return self._feed.fileno()

    def close(self) -> None:
        """Ends the sampling. Samples that have arrived can still be read."""
        self._feed.close()

    def __iter__(self) -> Subscription:
        return self

    def __next__(self) -> Sample:
        try:
            return self.read()
        except ClosedError:
            raise StopIteration from None

    def __enter__(self) -> Subscription:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Callback(Subscription):
    """From `Target.callback`. Pass it for a function pointer. A sample's value lists C's arguments."""

    def __init__(self, pointer: _native.Handle, feed: _native.Feed) -> None:
        super().__init__(feed, None)
        self._as_handle = pointer
