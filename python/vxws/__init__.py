"""Call C functions on a robot, stream its sensors, and stop it safely.

with vxws.connect("arm1", key="robot.key") as target, target.lease(0.1):
    target.set_gain(2.0)
"""

from ._data import out
from ._native import VERSION as _VERSION
from ._native import Handle
from ._safety import Lease, Status
from ._subscription import Callback, Sample, Subscription
from ._target import Function, Symbol, Target, connect
from .errors import (
    ArgumentError,
    ClosedError,
    CrashedError,
    Error,
    LinkError,
    LinkLostError,
    NoSuchSymbolError,
    NotPermittedError,
    RefusedError,
    ResultError,
    StoppedError,
    TargetError,
    TimedOutError,
    UnreachableError,
    UnsupportedError,
)

__version__: str = _VERSION
__all__ = [
    "ArgumentError",
    "Callback",
    "ClosedError",
    "CrashedError",
    "Error",
    "Function",
    "Handle",
    "Lease",
    "LinkError",
    "LinkLostError",
    "NoSuchSymbolError",
    "NotPermittedError",
    "RefusedError",
    "ResultError",
    "Sample",
    "Status",
    "StoppedError",
    "Subscription",
    "Symbol",
    "Target",
    "TargetError",
    "TimedOutError",
    "UnreachableError",
    "UnsupportedError",
    "connect",
    "out",
]
