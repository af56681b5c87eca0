"""The paper's claims beside the measured numbers, as Markdown tables."""

import numpy as np

from .runs import contracts_for

FAMILIES = ("put", "geometric", "arithmetic")
# Beyond either, a default price is listed by name.
MOST_STANDARD_ERRORS, MOST_PERCENT = 4.0, 0.15


def deviation(values, benchmark):
    """The paper's x, in percent."""
    return 100 * (values / benchmark - 1)


def report(size, results):
    heading = (
        f"{size.contracts} contracts, {size.paths:,} paths, {size.dates} dates. "
        "Deviations are in percent of the price; ± is the standard error of a mean over the contracts."
    )
    return "\n\n".join([heading, _claims(results), _errors(results), _outliers(size, results)])


def _claims(results):
    def error(family, pricer, benchmark="converged", field="value"):
        return deviation(results[family, pricer][field], results[family, benchmark]["value"])

    def gap(family, pricer):
        return error(family, pricer, field="in_sample") - error(family, pricer)

    def seconds(pricer):
        return f"{np.median(results['put', pricer]['seconds']):.2f}"

    def both(statistic, measure, family, *arguments, search="3b"):
        return [statistic(measure(family, pricer, *arguments)) for pricer in (search, "defaults")]

    rows = [
        ["puts, 3a: in sample − independent", "clearly positive", *both(_mean, gap, "put", search="3a")],
        ["puts, 3b: in sample − independent", "mostly washed out", *both(_mean, gap, "put")],
        ["puts, 3a: rms error", "like 3b", *both(_rms, error, "put", search="3a")],
        ["puts, 3b: rms error", "like the European", *both(_rms, error, "put")],
        ["European puts: rms error", "", _rms(error("european", "3b")), ""],
        ["puts: 7b − 7a", "barely positive", _mean(error("put", "3b") - error("put", "7a")), ""],
        [
            "CPU seconds a put, 3a / 3b",
            "3b much quicker",
            f"{seconds('3a')} / {seconds('3b')}",
            seconds("defaults"),
        ],
        ["geometric: in sample − tree", "−0.24", *both(_mean, error, "geometric", "tree", "in_sample")],
        ["geometric: independent − tree", "−0.1", *both(_mean, error, "geometric", "tree")],
        ["geometric: independent − converged", "", *both(_mean, error, "geometric")],
        ["geometric: in sample − independent", "very weak", *both(_mean, gap, "geometric")],
        [
            "arithmetic: independent − approximation",
            "reasonably small",
            *both(_mean, error, "arithmetic", "approximation"),
        ],
    ]
    return _table(["measure", "the paper", "its plain algorithm", "our defaults"], rows)


def _errors(results):
    rows = []
    for (family, pricer), priced in sorted(results.items(), key=lambda item: item[0]):
        if pricer != "converged":
            errors = deviation(priced["value"], results[family, "converged"]["value"])
            noise = _rms(100 * priced["stderr"] / priced["value"]) if "stderr" in priced else ""
            worst = errors[np.argmax(np.abs(errors))]
            rows.append([family, pricer, _mean(errors), _rms(errors), noise, _signed(worst)])
    return _table(["against converged", "pricer", "mean", "rms", "rms standard error", "worst"], rows)


def _outliers(size, results):
    rows = []
    for family in FAMILIES:
        priced, converged = results[family, "defaults"], results[family, "converged"]["value"]
        errors, scores = (
            deviation(priced["value"], converged),
            (priced["value"] - converged) / priced["stderr"],
        )
        for contract, price, error, score in zip(
            contracts_for(size, family), converged, errors, scores, strict=True
        ):
            if not (abs(error) <= MOST_PERCENT and abs(score) <= MOST_STANDARD_ERRORS):
                rows.append(
                    [family, *(f"{x:.5g}" for x in (*contract, price)), _signed(error), f"{score:+.1f}"]
                )
    title = (
        f"Default prices off by over {MOST_PERCENT}% or {MOST_STANDARD_ERRORS:g} standard errors: {len(rows)}"
    )
    columns = ["on", "spot", "strike", "rate", "vol", "maturity", "converged", "error", "standard errors"]
    return f"{title}\n\n{_table(columns, rows)}" if rows else title


def _signed(number):
    return f"{number:+.3f}".replace("-", "−")


def _mean(errors):
    return f"{_signed(errors.mean())} ± {errors.std(ddof=1) / np.sqrt(len(errors)):.3f}"


def _rms(errors):
    return f"{np.sqrt(np.mean(errors**2)):.3f}"


def _table(columns, rows):
    widths = [max(map(len, cells)) for cells in zip(columns, *rows, strict=True)]
    lines = [columns, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
