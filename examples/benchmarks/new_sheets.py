"""What a term sheet costs before it runs, and what a second core gains."""

import os
import statistics
import tempfile
import time

import numpy as np

from . import quantlib_peer
from .timing import in_new_process, timed


def _sheets():
    from jamc import (
        Bermudan,
        Contract,
        Count,
        Ever,
        HolderRight,
        IssuerRight,
        Pay,
        Previous,
        Redeem,
        Spot,
        Sum,
        where,
    )

    spot, quarters, months = Spot(), np.arange(1, 9) / 4, np.arange(1, 25) / 12
    repayment = where(Ever(spot <= 70.0, months), spot.clip(max=100.0), 100.0)
    returns = (spot / Previous(spot, [0.0, *quarters]) - 1).clip(min=-0.05, max=0.05)
    return [
        Contract(
            Pay(2.0, quarters, when=spot >= 75.0, memory=True),
            Redeem(100.0, quarters[:-1], when=spot >= 102.0),
            Pay(repayment, quarters[-1:]),
        ),
        Contract(
            Pay(2.0, quarters), IssuerRight(100.0, Bermudan.at(quarters[:-1])), Pay(repayment, quarters[-1:])
        ),
        Contract(Pay(100 * Sum(returns, quarters).clip(min=0.0), quarters[-1:])),
        Contract(Pay(0.5 * Count((spot > 90.0) & (spot < 115.0), months), months[-1:])),
        Contract(
            Pay(1.0, quarters),
            HolderRight(0.9 * spot, Bermudan.at(quarters)),
            IssuerRight((0.9 * spot).clip(min=108.0), Bermudan.at(quarters[3:-1])),
            Pay(100.0, quarters[-1:]),
        ),
    ]


def _seconds(entry, sheet, **sizes):
    import jax

    import jamc

    arguments = jax.random.key(0), sheet, jamc.BlackScholes(100.0, 0.03, 0.25, 0.01)
    call = getattr(jamc, entry)
    return timed(lambda: jax.block_until_ready(call(*arguments, method=jamc.Method(**sizes))))[1]


def _overheads(folder):
    """A first call less a second, for the price of each sheet and then for its Greeks."""
    import jamc

    jamc.keep_compiled_code(folder)
    return [[_seconds(entry, x) - _seconds(entry, x) for x in _sheets()] for entry in ("price", "greeks")]


def _ready_at(folder):
    """The clock's time at a first price, less the time that it runs for."""
    import jamc

    jamc.keep_compiled_code(folder)
    _seconds("price", sheet := _sheets()[0])
    return time.time() - _seconds("price", sheet)


def _large_price(cores):
    # Before JAX starts, so that its own threads are as few.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    return min(_seconds("price", _sheets()[0], paths=2**22) for _ in range(4))


def rows():
    unit = quantlib_peer.seconds_of_a_run()

    def in_runs(seconds):
        return f"{seconds / unit:.1f} QuantLib runs ({seconds:.1f} s)"

    with tempfile.TemporaryDirectory() as folder:
        prices, greeks = in_new_process(_overheads, folder)
        start = time.time()
        with_cache = in_new_process(_ready_at, folder) - start
    yield "overhead of a new term sheet's price, median", in_runs(statistics.median(prices)), "1"
    yield "the same for the first in a process", in_runs(prices[0]), ""
    yield "overhead of its Greeks, median", in_runs(statistics.median(greeks)), "3"
    yield "from starting Python to a price, with the cache, less its running time", in_runs(with_cache), "1.5"
    one, two = (in_new_process(_large_price, cores) for cores in (1, 2))
    yield "a price on 4 million paths, on one core over two", f"{one / two:.2f}", "1.6"
