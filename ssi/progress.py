"""Progress of long loops, as log records that an application may show."""

import logging
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

T = TypeVar("T")

logger = logging.getLogger("ssi.progress")

_QUIET_SECONDS = 3.0


def tracked(items: Collection[T], label: str) -> Iterator[T]:
    """Yield `items`, and log how many are done every few seconds. A quick loop logs nothing."""
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last >= _QUIET_SECONDS:
            logger.info("%s: %d of %d", label, done, len(items))
            last = time.monotonic()
        yield item
