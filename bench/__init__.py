"""Benchmarks and studies. Run them from the top of the checkout, as `python -m bench.<name>`."""

import sys
from pathlib import Path

# The benchmarks run the very models whose answers the tests check: tests/known_*.py.
sys.path.append(str(Path(__file__).parent.parent / "tests"))
