"""Control of a target, and what ends it. Ctrl-C is watched for in `_native`."""

import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Literal

from . import _native
from .errors import ArgumentError

Renew = Literal["background", "calls"]


@dataclass(frozen=True)
class Status:
    """A target's state, from `Target.status`."""

    state: Literal["idle", "armed", "stopped", "stop-failed"]
    reason: str | None
    """Why it stopped."""
    in_control: bool
    """Whether this connection is the one that armed it."""
    round_trip_time: float
    """Seconds that this request took."""
    dropped_samples: int
    """Samples that this connection's subscriptions have missed."""
    fifo_priority: int | None
    """The SCHED_FIFO level of this connection's calls, or None for ordinary scheduling."""
    memory_locked: bool


def arm(
    client: _native.Client, lease: float, renew: Renew, stop_on_error: bool, deadline: float | None
) -> None:
    if renew not in ("background", "calls"):
        raise ArgumentError(f"renew is {renew!r}; give 'background' or 'calls'")
    # At each arming, since a program or a framework may have set hooks of its own since the last.
    if not isinstance(sys.excepthook, _StopFirst):
        sys.excepthook = _StopFirst(sys.excepthook)
    if not isinstance(threading.excepthook, _StopFirst):
        threading.excepthook = _StopFirst(threading.excepthook)
    client.arm(lease, renew == "calls", bool(stop_on_error), deadline)


def disarm(client: _native.Client) -> None:
    if warning := client.disarm():
        warnings.warn(f"{warning}; call stop() to end them", RuntimeWarning, stacklevel=3)


class _StopFirst:
    """A hook for unhandled exceptions, which stops the armed targets and then calls the earlier hook."""

    def __init__(self, earlier: Callable[..., object]) -> None:
        self._earlier = earlier

    def __call__(self, *details: Any) -> None:
        kind = getattr(details[0], "exc_type", details[0])
        if issubclass(kind, KeyboardInterrupt):
            _native.stop_armed("interrupted by Ctrl-C at the host", True)
        elif not issubclass(kind, SystemExit):
            _native.stop_armed(f"an unhandled {kind.__name__} at the host", False)
        self._earlier(*details)


class Lease:
    """A context manager, from `Target.lease`. Its block's end disarms, and an exception stops the robot."""

    def __init__(
        self,
        client: _native.Client,
        open_blocks: list["Lease"],
        seconds: float,
        renew: Renew,
        stop_on_error: bool,
        deadline: float | None = None,
    ) -> None:
        self._client = client
        self._open_blocks = open_blocks
        self._terms = (seconds, renew, stop_on_error, deadline)

    def __enter__(self) -> "Lease":
        self._open_blocks.append(self)
        try:
            arm(self._client, *self._terms)
        except BaseException:
            self._open_blocks.remove(self)
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._open_blocks.remove(self)
        if kind:
            self._client.stop_if_armed(f"the host left its lease by {kind.__name__}")
        # An outer block, or one in another thread, still relies on the lease.
        elif not self._open_blocks and self._client.is_armed():
            try:
                disarm(self._client)
            except BaseException:
                self._client.stop_if_armed("the host could not disarm")
                raise
