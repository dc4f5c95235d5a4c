"""Run days in forked processes that are each killed, with SIGKILL, as they reach a function.

Usage: killing.py CONFIG DAY FUNCTION...  After each kill, it prints a line and waits for one.
Forking after the imports spares each run the seconds that they take.
"""

import os
import signal
import sys
from datetime import date

import flows.daily


def die_at(function):
    file, name = function.split(":")

    def watch(frame, event, _):
        if frame.f_code.co_name == name and frame.f_code.co_filename.endswith(file):
            os.kill(os.getpid(), signal.SIGKILL)

    sys.settrace(watch)


config, day, *functions = sys.argv[1:]
for function in functions:
    if (child := os.fork()) == 0:
        die_at(function)
        flows.daily.daily(config, date.fromisoformat(day), force=True)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    input()
