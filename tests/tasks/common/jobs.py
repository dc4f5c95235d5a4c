"""A job for the cluster's tests, in a module that a worker imports quickly."""

import os
import time


def slowly_scaled(factor, number):
    time.sleep(0.1)
    return factor * number, os.getpid()
