"""Lets `python -m steadysim` stand in for the command."""

import sys

from steadysim.cli import main

sys.exit(main())
