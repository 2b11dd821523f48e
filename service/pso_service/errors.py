"""Why the service refuses a call, other than for bad input."""

from grpc import StatusCode


class Refusal(Exception):
    """`reason` is stable, and goes out in google.rpc.ErrorInfo."""

    def __init__(self, code: StatusCode, reason: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.reason = reason


class StorageError(Refusal):
    def __init__(self, cause: Exception) -> None:
        super().__init__(
            StatusCode.RESOURCE_EXHAUSTED,
            "STORAGE_FAILED",
            f"the state directory cannot be used; is the disk full? ({cause})",
        )


class StartupError(Exception):
    """The server cannot start as configured."""


def shutting_down() -> Refusal:
    return Refusal(StatusCode.UNAVAILABLE, "SHUTTING_DOWN", "the server is shutting down")
