"""`python -m flows.cli` is the `ssi` command."""

import sys

from flows.cli import main

sys.exit(main())
