"""What can go wrong with the local cluster."""


class ClusterError(Exception):
    """The message is meant for a person: it names the cause and, where there is one, the cure."""


class ApiError(ClusterError):
    """The API server refused a request."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"{status}: {message}")
        self.status = status
        self.message = message


class NotFoundError(ApiError, LookupError):
    """The object or its kind does not exist."""


class WaitTimeoutError(ClusterError, AssertionError):
    """A condition did not come true in time."""
