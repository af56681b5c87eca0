"""The callable note and a large book of vanilla options, on JAX's default device, which should be a GPU."""

import jax
from benchmark_book import vanilla_book

import jamc

from .contracts import CONTRACTS, in_jamc
from .timing import timed, warm_times

KEY, TRADES, DATES = jax.random.key(0), 10_000, 50


def _cold_and_warm(function):
    cold = timed(function)[1]
    return f"{warm_times(function, repeats=3)[0]:.3f} s warm, {cold:.0f} s cold"


def rows():
    device, note, book = jax.devices()[0], in_jamc(CONTRACTS["callable note"]), vanilla_book(TRADES, DATES)
    if device.platform == "cpu":
        return

    def as_book():
        assert all(trade.status for trade in jamc.price_book(KEY, *book))

    seconds = _cold_and_warm(lambda: jax.block_until_ready(jamc.price(KEY, *note)))
    yield f"the callable note on {device.device_kind}", seconds, "0.1 s on an H100"
    yield (
        f"{TRADES:,} vanilla options of {DATES} dates, with Greeks",
        _cold_and_warm(as_book),
        "2 s on an H100",
    )
