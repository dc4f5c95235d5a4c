"""Run days in forked processes that are each killed, with SIGKILL, as they reach a function.

Usage: killing.py CONFIG DAY MODULE:FUNCTION...  After each kill, it prints a line and waits for
one. Forking after the imports spares each run the seconds that they take.
"""

import inspect
import os
import pkgutil
import sys
from datetime import date

from flows.shared.startup import long_lived

with long_lived():
    import flows.daily


def die(*_, **__):
    import signal  # This code runs with another module's globals.

    signal.raise_signal(signal.SIGKILL)


config, day, *names = sys.argv[1:]
for function in [inspect.unwrap(pkgutil.resolve_name(name)) for name in names]:
    if (child := os.fork()) == 0:
        function.__code__ = die.__code__  # Its callers may have imported it by name.
        flows.daily.daily(config, date.fromisoformat(day), force=True)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    input()
