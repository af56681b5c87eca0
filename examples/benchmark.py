"""Measure jamc's error against time beside its peers, then its speed and memory targets.

    pip install ".[benchmark]" && python examples/benchmark.py --tensorflow .venv-tensorflow

Run it on a quiet machine. It takes about 20 minutes on two cores.
"""

import argparse
import itertools

from benchmarks import curves, tensorflow_peer
from benchmarks.contracts import CONTRACTS
from tqdm import tqdm

KINDS = list(dict.fromkeys(contract.kind for contract in CONTRACTS.values()))
TARGETS = ["costs", "scaling", "max_calls", "smiles_and_rates", "risk", "chain"]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=KINDS + TARGETS, default=KINDS + TARGETS)
    parser.add_argument("--seeds", type=int, default=24, help="for jamc; slow pricers get a share of them")
    parser.add_argument("--tensorflow", metavar="DIRECTORY", help="include tf-quant-finance, installed here")
    parser.add_argument("--figure", default="benchmark.png")
    args = parser.parse_args()

    python = args.tensorflow and tensorflow_peer.install(args.tensorflow).absolute()
    kinds = tqdm([kind for kind in KINDS if kind in args.only], "contracts", disable=None)
    if records := list(curves.measure(kinds, args.seeds, python)):
        curves.print_table(records)
        curves.draw(records, args.figure)

    # Imported late: the processes spawned above import this module, and must start without JAX.
    from benchmarks import chain, risk, smiles_and_rates, targets

    print("\n| what | measured | target |\n|---|---|---|")
    measures = (
        targets.costs,
        targets.scaling,
        targets.max_calls,
        smiles_and_rates.rows,
        risk.rows,
        chain.rows,
    )
    chosen = (measure() for name, measure in zip(TARGETS, measures, strict=True) if name in args.only)
    for row in itertools.chain(targets.against_peers(records, python), *chosen):
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
