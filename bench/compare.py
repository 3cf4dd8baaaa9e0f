"""Runs steadysim beside its peers and prints the ratios: python -m bench.compare [area ...]."""

from __future__ import annotations

import argparse
import dataclasses
import importlib
import json
import pkgutil
from pathlib import Path

from bench import races


def main() -> None:
    areas = [module.name for module in pkgutil.iter_modules(races.__path__)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="area", help=f"of {', '.join(areas)}; by default all")
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    options = parser.parse_args()
    if unknown := set(options.areas) - set(areas):
        parser.error(f"unknown area {min(unknown)!r}")

    print("| Measurement | Result | Target | Detail |\n|---|---|---|---|")
    measured = []
    for area in options.areas or areas:
        for figure in importlib.import_module(f"bench.races.{area}").figures():
            print(figure.row(), flush=True)
            measured.append({"area": area, **dataclasses.asdict(figure)})
    if options.json:
        options.json.write_text(json.dumps(measured, indent=1))


if __name__ == "__main__":
    main()
