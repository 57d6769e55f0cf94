"""The exceptions. A call that fails is never sent again, since it may move a motor."""


class Error(Exception):
    """The base of every exception here."""


class ArgumentError(Error, TypeError, ValueError):
    """A value does not fit its C type or the wire. Nothing ran."""


class TimedOutError(Error, TimeoutError):
    """No answer came in time. The call may still be running."""


class LinkError(Error, ConnectionError):
    """There is no connection to the target."""


class UnreachableError(LinkError):
    """No connection could be made. Nothing was sent."""


class RefusedError(LinkError):
    """The target does not admit this host, or the keys differ."""


class LinkLostError(LinkError):
    """The connection broke, and the call may or may not have run. The next call reconnects."""


class ClosedError(LinkError):
    """The connection or subscription was closed, or belongs to the parent of this process."""


class TargetError(Error):
    """The target was reached, and the request failed there."""


class NoSuchSymbolError(TargetError, AttributeError, LookupError):
    """The target has nothing of that name."""


class StoppedError(TargetError):
    """A stop is latched. Nothing ran."""


class NotPermittedError(TargetError):
    """Another connection is in control, or the target's flags forbid it. Nothing ran."""


class UnsupportedError(TargetError):
    """This target, or the classic protocol, cannot do that."""


class CrashedError(TargetError):
    """The driver crashed. The target has restarted its libraries, and handles are stale."""


class ResultError(TargetError):
    """The function ran, but its result or what it wrote cannot be given back."""
