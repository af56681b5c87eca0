"""Measure jamc's error against time beside its peers, then its speed and memory targets.

    pip install ".[benchmark]" && python examples/benchmark.py --tensorflow .venv-tensorflow

Run it on a quiet machine. It takes about 90 minutes on two cores.
"""

import argparse
import importlib

from benchmarks import curves, tensorflow_peer
from benchmarks.contracts import CONTRACTS
from tqdm import tqdm

KINDS = list(dict.fromkeys(contract.kind for contract in CONTRACTS.values()))
# Each part's module in `benchmarks`, and its function that gives rows of (what, measured, target).
PARTS = {
    "costs": ("targets", "costs"),
    "new_sheets": ("new_sheets", "rows"),
    "scaling": ("targets", "scaling"),
    "max_calls": ("targets", "max_calls"),
    "greeks": ("greeks", "beside_adjoints"),
    "stac_size": ("stac", "rows"),
    "accelerator": ("accelerator", "rows"),
    "books": ("books", "rows"),
    "smiles_and_rates": ("smiles_and_rates", "rows"),
    "smoothing": ("smoothing", "rows"),
    "markets": ("markets", "rows"),
    "choices": ("choices", "rows"),
    "risk": ("risk", "rows"),
    "beside_ore": ("exposure", "beside_ore"),
    "chain": ("chain", "rows"),
    "desk": ("desk", "example_rows"),
    "large_desk": ("desk", "scaling_rows"),
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=[*KINDS, *PARTS], default=[*KINDS, *PARTS])
    parser.add_argument("--seeds", type=int, default=24, help="for jamc; slow pricers get a share of them")
    parser.add_argument("--tensorflow", metavar="DIRECTORY", help="include tf-quant-finance, installed here")
    parser.add_argument("--figure", default="benchmark.png")
    args = parser.parse_args()

    python = args.tensorflow and tensorflow_peer.install(args.tensorflow).absolute()
    kinds = tqdm([kind for kind in KINDS if kind in args.only], "contracts", disable=None)
    if records := list(curves.measure(kinds, args.seeds, python)):
        curves.print_table(records)
        curves.draw(records, args.figure)

    def part(module, function):
        # Imported late: the processes that are spawned import this module, and must start without JAX.
        return getattr(importlib.import_module(f"benchmarks.{module}"), function)

    print("\n| what | measured | target |\n|---|---|---|")
    chosen = [part(*PARTS[name])() for name in PARTS if name in args.only]
    beside_peers = part("targets", "against_peers")(records, python) if records else ()
    for rows in (beside_peers, *chosen):
        for row in rows:
            print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
