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
    """Yield `items`, and now and then log how many are done and the time left.

    A quick loop logs nothing.
    """
    start = last = time.monotonic()
    quiet = _FIRST_SECONDS
    for done, item in enumerate(items):
        if done and (now := time.monotonic()) - last >= quiet:
            left = (now - start) * (len(items) - done) / done
            words = f"{left / 60:.0f} min" if left > 90 else f"{left:.0f} s"
            logger.info("%s: %d of %d, about %s left", label, done, len(items), words)
            last, quiet = now, min(2 * quiet, _MOST_SECONDS)
        yield item
