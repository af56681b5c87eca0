"""How a book's time and memory grow with its size, and what a trade costs against a single call.

python examples/benchmark_book.py [--trades SMALL LARGE] [--paths N] [--fit-paths N] [--dates N]
"""

import argparse
import os
import platform
import sys

import jax
import numpy as np
from benchmarks.timing import peak_memory, timed

import jamc


def vanilla_book(count, dates):
    """Puts and calls by turns, each on a market of its own."""
    draws = np.random.default_rng(0).uniform((80, 0.1, 0.01, 0.1), (120, 2.0, 0.08, 0.5), (count, 4))
    options, models = [], []
    for index, (strike, maturity, rate, vol) in enumerate(draws.tolist()):
        exercise = jamc.Bermudan(maturity, dates) if dates else jamc.American(maturity)
        options.append(jamc.Option((jamc.Put, jamc.Call)[index % 2](strike), exercise))
        models.append(jamc.BlackScholes(100.0, rate, vol, dividend_yield=0.03))
    return options, models


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trades", type=int, nargs=2, default=(1_000, 10_000), metavar=("SMALL", "LARGE"))
    parser.add_argument("--paths", type=int)
    parser.add_argument("--fit-paths", type=int)
    parser.add_argument("--dates", type=int, help="Bermudans with so many dates (default: Americans)")
    parser.add_argument("--no-greeks", action="store_true")
    args = parser.parse_args()
    small, large = sorted(args.trades)
    key, method = jax.random.key(0), jamc.Method(paths=args.paths, fit_paths=args.fit_paths)
    options, models = vanilla_book(large, args.dates)

    def as_book(count):
        book = jamc.price_book(key, options[:count], models[:count], method=method, greeks=not args.no_greeks)
        if faults := [trade.status for trade in book if not trade.status]:
            sys.exit(f"{len(faults)} trades failed, the first with: {faults[0]}")

    def singly(count):
        call = jamc.price if args.no_greeks else jamc.greeks
        for option, model in zip(options[:count], models[:count], strict=True):
            jax.block_until_ready(call(key, option, model, method=method))

    print(f"{platform.machine()}, {os.cpu_count()} cores, {jax.default_backend()}, JAX {jax.__version__}")
    print(f"paths={args.paths}, fit_paths={args.fit_paths}, dates={args.dates}, greeks={not args.no_greeks}")
    # An accelerator's batches widen with the book, up to 256 trades of a structure.
    print(f"compiling: {timed(as_book, min(small, 2 if jax.default_backend() == 'cpu' else 512))[1]:.1f} s")
    seconds = {}
    for count in (small, large):
        seconds[count] = timed(as_book, count)[1]
        each = f"{1e3 * seconds[count] / count:.2f} ms a trade"
        print(f"book of {count:,}: {seconds[count]:.1f} s, {each}, peak memory {peak_memory():.2f} GB")
    singly(2)
    single = timed(singly, small)[1] / small
    print(f"{small:,} single calls: {1e3 * single:.2f} ms a trade")
    print(f"time for {large / small:g} times the trades: {seconds[large] / seconds[small]:.2f} times")
    print(f"cost of a trade in the large book: {seconds[large] / large / single:.2f} of a single call")


if __name__ == "__main__":
    main()
