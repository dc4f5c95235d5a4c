"""Progress of long loops, as log records that an application may show."""

import logging
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

T = TypeVar("T")

logger = logging.getLogger("ssi.progress")

_FIRST_SECONDS = 5.0
_MOST_SECONDS = 30.0


def tracked(items: Collection[T], label: str) -> Iterator[T]:
    """Yield `items`, and log how many are done now and then. A quick loop logs nothing."""
    last, quiet = time.monotonic(), _FIRST_SECONDS
    for done, item in enumerate(items):
        if time.monotonic() - last >= quiet:
            logger.info("%s: %d of %d", label, done, len(items))
            last, quiet = time.monotonic(), min(2 * quiet, _MOST_SECONDS)
        yield item
