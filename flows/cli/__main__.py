"""`python -m flows.cli` is the `ssi` command."""

import sys

from flows.cli import main_of_process

sys.exit(main_of_process())
