"""Redraw Figures 1 to 4 of Sorge (1998), and print its claims beside what this run measures."""

import argparse
import tempfile
from pathlib import Path

from paper import claims, figures, runs

DOCS_FIGURES = Path(__file__).resolve().parent.parent / "docs" / "figures"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few contracts, paths and dates")
    parser.add_argument(
        "--output", type=Path, help="folder for the figures; docs/figures, or a temporary one with --quick"
    )
    parser.add_argument("--cache", type=Path, help="JSON file of raw prices, to resume from or redraw from")
    arguments = parser.parse_args()

    size = runs.QUICK if arguments.quick else runs.FULL
    output = arguments.output or (Path(tempfile.mkdtemp(prefix="jamc-")) if arguments.quick else DOCS_FIGURES)
    output.mkdir(parents=True, exist_ok=True)
    results = runs.run(size, arguments.cache)
    print(claims.report(size, results))
    figures.draw_all(size, results, output)
    print(f"\nFigures are in {output}")


if __name__ == "__main__":
    main()
