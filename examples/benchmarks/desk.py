"""`jamc risk`, as a command: on the example desk, and on books of 100 and of 1,000 notes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from . import quantlib_peer

EXAMPLE = Path(__file__).parents[1] / "desk"
NAMES, TODAY = [f"S{number:02d}" for number in range(50)], np.datetime64("2027-01-06")
_COMMON = 'dates = schedule(start, end, "3M", "XNYS")\nworst = WorstOf(reference=levels)\n'
_COUPONS = {
    "fixed": "Pay(rate / 4, dates, lag='3B')",
    "memory": "Pay(rate / 4, dates, when=worst >= 0.7, memory=True, lag='3B')",
}
_ENDINGS = {
    "autocall": "call = Redeem(100, dates[:-1], when=worst >= 1.1)\n",
    "step_down": "call = Redeem(100, dates[:-1], when=worst >= linspace(1.15, 1, len(dates) - 1))\n",
    "target": "call = Redeem(100, dates[:-1], when=Count(worst >= 1.05, dates) >= 3)\n",
    "airbag": "call = Redeem(100, dates[:-1], when=Average(on=worst, times=dates) >= 1.1)\n",
    "bullet": "",
}
PRODUCTS = {
    f"{kind}_{ending}": f"{_COMMON}coupon = {coupon}\n{call}"
    "principal = Pay(100 * where(worst >= 0.6, 1, worst), dates[-1:])"
    for kind, coupon in _COUPONS.items()
    for ending, call in _ENDINGS.items()
}


def write_desk(folder, count):
    """Seasoned worst-of notes on two names each, for two years. A smaller book begins a larger one."""
    rng = np.random.default_rng(0)
    days = np.arange(TODAY - 400, TODAY + 1)
    days = days[np.is_busday(days)]
    shocks = (rng.normal(size=(len(days), 1)) + rng.normal(size=(len(days), len(NAMES)))) / np.sqrt(2)
    closes = 100 * np.exp(0.015 * shocks.cumsum(axis=0))
    rows = (",".join([str(day), *map("{:.4f}".format, row)]) for day, row in zip(days, closes, strict=True))
    (folder / "closes.csv").write_text("\n".join([",".join(["date", *NAMES]), *rows]))
    market = ["date,name,field,value", f"{TODAY},USD,rate,0.04"]
    for place, name in enumerate(NAMES):
        market += [f"{TODAY},{name},spot,{closes[-1, place]:.4f}", f"{TODAY},{name},vol,{0.2 + place / 250}"]
        market += [f"{TODAY},{other}/{name},correlation,0.5" for other in NAMES[:place]]
    (folder / "market.csv").write_text("\n".join(market))
    book = [f'[product.{name}]\nterms = """\n{terms}\n"""' for name, terms in PRODUCTS.items()]
    for number in range(count):
        first, pair = rng.integers(len(days) - 250, len(days) - 1), rng.choice(len(NAMES), 2, replace=False)
        levels = ", ".join(f"{NAMES[place]} = {closes[first, place]:.4f}" for place in pair)
        book.append(
            f'[[trade]]\nid = "N{number}"\nproduct = "{list(PRODUCTS)[number % len(PRODUCTS)]}"\n'
            f"quantity = {rng.integers(1, 2000)}\nstart = {days[first]}\nend = {days[first] + 735}\n"
            f"levels = {{ {levels} }}\nrate = {rng.uniform(5, 12):.2f}"
        )
    (folder / "book.toml").write_text("\n\n".join(book))


def run_risk(desk, scratch, *flags):
    """The seconds on the clock and on the cores, and the peak memory in GB, with a cache in `scratch`."""
    files = [desk / "book.toml", "--market", desk / "market.csv", "--fixings", desk / "closes.csv"]
    command = [sys.executable, "-m", "jamc", "risk", *files, "--out", scratch / "report.html", *flags]
    start = time.perf_counter()
    process = subprocess.Popen(
        command, env=os.environ | {"XDG_CACHE_HOME": str(scratch)}, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"jamc risk failed on {desk}")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def example_rows():
    unit = quantlib_peer.seconds_of_a_run()
    with tempfile.TemporaryDirectory() as scratch:
        for cache, target in (("from an empty cache", "60"), ("with the cache", "15")):
            seconds, *_ = run_risk(EXAMPLE, Path(scratch), "--since", "2027-01-05")
            yield f"the example desk {cache}", f"{seconds / unit:.0f} QuantLib runs ({seconds:.0f} s)", target


def scaling_rows():
    with tempfile.TemporaryDirectory() as scratch:
        runs = []
        # The first run fills the cache.
        for count in (100, 100, 1000):
            write_desk(folder := Path(scratch), count)
            runs.append(run_risk(folder, folder, "--effort", "0.25"))
    _, (few, _, few_memory), (many, on_cores, many_memory) = runs
    yield "1,000 notes over 100", f"{many / few:.1f} ({many:.0f} s and {few:.0f} s)", "11"
    yield "their peak memory", f"{many_memory:.2f} GB and {few_memory:.2f} GB", "flat"
    yield "cores kept busy by the 1,000", f"{on_cores / many:.1f} of {len(os.sched_getaffinity(0))}", "all"
