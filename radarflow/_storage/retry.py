"""Try a request again after a failure that is likely to pass."""

import random
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

TRIES = 7  # Of one request. Ours: the pauses between them come to about six seconds.
FIRST_PAUSE_SECONDS = 0.1  # It doubles each time. Ours.

# Each client library has its own classes for these.
_PASSING = re.compile(
    "Timeout|Connection|Disconnected|IncompleteRead|Payload|HTTPClientError|Service(Request|Response)"
)


class StatusError(OSError):
    """A server's refusal."""

    def __init__(self, status: int, reason: str | None = None) -> None:
        super().__init__(f"{status} {reason or ''}".strip())
        self.status = status


def retried(request: Callable[[], Result]) -> Result:
    for attempt in range(TRIES - 1):
        try:
            return request()
        except Exception as error:
            if not _is_passing(error):
                raise
        # Jitter keeps many workers from coming back together.
        time.sleep(FIRST_PAUSE_SECONDS * 2**attempt * random.uniform(0.5, 1.5))
    return request()


def http_status(error: BaseException | None) -> int | None:
    """The status of the answer that caused an error, if there was an answer."""
    while error is not None:
        response: Any = getattr(error, "response", None)
        if isinstance(response, dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        for name in ("status", "status_code", "code"):
            if isinstance(status := getattr(error, name, None), int):
                return status
        error = error.__cause__
    return None


def _is_passing(error: BaseException) -> bool:
    if (status := http_status(error)) is not None:
        is_slow = "RequestTimeout" in str(error.__cause__)
        return is_slow or status in (408, 429, 500, 502, 503, 504)
    return any(_PASSING.search(kind.__name__) for kind in type(error).__mro__)
