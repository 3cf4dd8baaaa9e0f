"""How often analyze() covers the means of known series: python -m bench.series."""

import argparse

from known_series import PROCESSES, study


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--processes", nargs="+", choices=PROCESSES, default=list(PROCESSES))
    parser.add_argument("--sizes", nargs="+", type=int, default=[200, 2000, 20_000, 200_000])
    parser.add_argument("--runs", type=int, default=2000)
    options = parser.parse_args()
    print(
        "| Series | Length | Coverage | Flagged | Wrong and reliable | Cut | Half-width |\n"
        + "|---" * 7
        + "|"
    )
    for name in options.processes:
        for size in options.sizes:
            *shares, half_width = vars(study(PROCESSES[name], size, options.runs)).values()
            cells = [name, f"{size:,}", *(f"{share:.3f}" for share in shares), f"{half_width:.3g}"]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
