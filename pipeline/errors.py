"""Errors that a user can act on. Each message names the cause and the remedy."""


class SinkdriftError(Exception):
    """Shown as one message, without a traceback. The remedy may be given apart from the cause."""

    def __init__(self, cause: object, remedy: str | None = None) -> None:
        super().__init__(f"{cause} {remedy}" if remedy else cause)
        self.cause = str(cause)


class UnreadableError(SinkdriftError):
    """One file cannot be used. Its neighbours in a folder or an archive still can."""


class NoVehiclesError(UnreadableError):
    """A file is a sound reply of a feed, but of other things than vehicles."""


class RefusedError(SinkdriftError):
    """Input past a limit, or a question that only the user can answer. It stops an import."""


class NoDataError(SinkdriftError):
    """A day lacks the fixes, stops or traces that the work needs."""


class ImpossibleGoalError(SinkdriftError):
    """No selection meets the goal."""


class BlockedError(SinkdriftError):
    """A blocking check failed, so the day has no selections."""


class DamagedError(SinkdriftError):
    """A stored file is not as it was written."""


class FeedError(SinkdriftError):
    """The feed is down, or has changed beyond use."""
