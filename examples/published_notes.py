"""Price the notes and convertibles whose values are published, and bracket a soft call, at default settings.

python examples/published_notes.py
"""

import resource
import time

import jax
import numpy as np

import jamc
from jamc import American, Bermudan, Contract, European, HolderRight, IssuerRight, Pay

KEY, SPOT = jax.random.key(0), jamc.Spot()
# Becker, Cheridito and Jentzen, "Deep optimal stopping" (2019), Table 3: by assets and correlation.
INTERVALS = {
    (2, 0.6): (98.213, 98.263),
    (2, 0.1): (97.609, 97.646),
    (5, 0.6): (94.837, 94.894),
    (5, 0.1): (90.775, 90.828),
    (15, 0.6): (89.521, 89.670),
    (15, 0.1): (78.459, 78.571),
}
# Ayache, Forsyth and Vetzal, "Valuation of convertible bonds with credit risk" (2003): by rate.
CONVERTIBLES = {0.05: 125.9529, 0.07: 122.7316}


def reverse_convertible(assets, correlation):
    months, worst = np.arange(1, 13) / 12, jamc.WorstOf(reference=np.full(assets, 100.0))
    touched = jamc.Ever(worst <= 0.7, times=np.arange(1, 253) / 252)
    note = Contract(
        Pay(7 / 12, months),
        IssuerRight(100.0, Bermudan.at(months[:-1])),
        Pay(100 * jamc.where(touched, worst.clip(max=1.0), 1.0), [1.0]),
    )
    # Each stock pays 5% of its price after half a year.
    dividend = jamc.Curve([0.498, 0.5, 1.0], -np.log(0.95) * np.array([0.0, 2.0, 1.0]))
    return note, jamc.BlackScholes(np.full(assets, 100.0), 0.0, 0.2, dividend, correlation=correlation)


def convertible(rate):
    coupons = np.arange(1, 11) / 2
    accrued = jamc.Accrued(4.0, coupons, start=0.0)
    bond = Contract(
        Pay(4.0, coupons[:-1]),
        HolderRight(SPOT, American(5.0)),
        HolderRight(105.0 + accrued, European(3.0)),
        IssuerRight(SPOT.clip(min=110.0 + accrued), American(5.0, start=2.0)),
        Pay(104.0, [5.0]),
    )
    return bond, jamc.BlackScholes(100.0, rate, 0.2)


def soft_call():
    """The gallery's."""
    today, days = "2027-01-04", np.arange("2027-01-05", "2030-01-05", dtype="datetime64[D]")
    daily = jamc.years(days[np.is_busday(days)], today)
    dates = ["2027-07-05", "2028-01-04", "2028-07-04", "2029-01-04", "2029-07-04", "2030-01-04"]
    coupons, may_call = jamc.years(dates, today), jamc.Count(SPOT >= 130.0, daily, window=30) >= 20
    call_price = 100.0 + jamc.Accrued(1.5, coupons, start=0.0)
    bond = Contract(
        Pay(1.5, coupons[:-1]),
        HolderRight(SPOT, Bermudan.at(daily)),
        HolderRight(100.0, European(coupons[3])),
        IssuerRight(SPOT.clip(min=call_price), Bermudan.at(daily, start=1.0), when=may_call),
        Pay(101.5, coupons[-1:]),
    )
    return bond, jamc.BlackScholes(100.0, 0.04, 0.3, dividend_yield=0.02)


def report(name, contract, model, published):
    start, result = time.perf_counter(), jamc.price(KEY, contract, model)
    price = f"{result.value:.3f} ± {result.stderr:.3f}"
    print(f"| {name} | {price} | {published} | {time.perf_counter() - start:.0f} |", flush=True)


def main():
    print("| contract | jamc | published | seconds |\n|---|---|---|---|")
    for rate, published in CONVERTIBLES.items():
        report(f"convertible, rate {rate}", *convertible(rate), published)
    for (assets, correlation), (low, high) in INTERVALS.items():
        name = f"note on {assets} assets, correlation {correlation}"
        report(name, *reverse_convertible(assets, correlation), f"{low:.3f} to {high:.3f}")
    bond, model = soft_call()
    print(jamc.bounds(KEY, bond, model, jamc.fit_boundary(KEY, bond, model)))
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


if __name__ == "__main__":
    main()
