"""The arrays of a saved boundary: their names in the file, their place in a `Boundary`, and their shapes."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._checks import Status
from .._method import REPLICATES, Method
from .basis import Basis
from .boundary import Boundary
from .network import Network, Weights
from .rule import Rule
from .sample import Signals


class _Field(NamedTuple):
    """Axes of one name have one size. `None` is for an array whose shape is checked apart."""

    attribute: str
    axes: str | None
    optional: bool = False


# The keys are the file's own, and stay as they are when an attribute is renamed.
_FIELDS = {
    "times": _Field("times", "times"),
    "lower": _Field("lower", "times"),
    "upper": _Field("upper", "times"),
    "in_sample": _Field("in_sample", ""),
    "calendar": _Field("_calendar", "calendar"),
    "tilt": _Field("_tilt", "", True),
    "gamma_bump": _Field("_bump", None, True),
    "basis.centre": _Field("_rules.basis.centre", "grids rows states"),
    "basis.whitening": _Field("_rules.basis.whitening", "grids rows states states"),
    "basis.amount_scale": _Field("_rules.basis.amount_scale", "grids rows"),
    "hold": _Field("_rules.hold", "grids rows terms", True),
    "bin_edges": _Field("_rules.edges", "grids rows edges", True),
    "threshold": _Field("_rules.threshold", "grids rows bins"),
    "shifts": _Field("_rules.shifts", "grids rows replicates"),
    "hedge": _Field("_rules.hedge", "grids rows shocks hedge_terms"),
    "network.scores": _Field("_rules.network.weights.scores", "grids rows units inputs", True),
    "network.detail": _Field("_rules.network.weights.detail", "grids rows units detail", True),
    "network.bias": _Field("_rules.network.weights.bias", "grids rows units one", True),
    "network.hidden": _Field("_rules.network.weights.hidden", "grids rows units units", True),
    "network.hidden_bias": _Field("_rules.network.weights.hidden_bias", "grids rows units one", True),
    "network.output": _Field("_rules.network.weights.output", "grids rows one units", True),
    "network.detail_centre": _Field("_rules.network.detail_centre", "grids rows detail", True),
    "network.detail_scale": _Field("_rules.network.detail_scale", "grids rows detail", True),
    "network.scale": _Field("_rules.network.scale", "grids rows", True),
}
_NETWORK = {name for name in _FIELDS if name.startswith("network.")}


def take_apart(boundary: Boundary) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    description = {
        "structure": boundary._structure,
        "steps": None if boundary._steps is None else int(boundary._steps),
        "control": bool(boundary._control),
        # These are part of the pytree's structure: without them a loaded boundary would compile anew.
        "status_messages": list(boundary.status.messages),
    }
    arrays = {}
    for name, field in _FIELDS.items():
        node: Any = boundary
        for attribute in field.attribute.split("."):
            node = None if node is None else getattr(node, attribute)
        if node is not None:
            arrays[name] = np.asarray(node)
    return description, arrays


def assemble(description: dict[str, Any], arrays: dict[str, Any]) -> Boundary:
    network = None
    if "network.scale" in arrays:
        weights = Weights(
            scores=arrays["network.scores"],
            detail=arrays["network.detail"],
            bias=arrays["network.bias"],
            hidden=arrays["network.hidden"],
            hidden_bias=arrays["network.hidden_bias"],
            output=arrays["network.output"],
        )
        network = Network(
            weights=weights,
            detail_centre=arrays["network.detail_centre"],
            detail_scale=arrays["network.detail_scale"],
            scale=arrays["network.scale"],
        )
    rules = Rule(
        basis=_basis(arrays),
        hold=arrays.get("hold"),
        network=network,
        edges=arrays.get("bin_edges"),
        threshold=arrays["threshold"],
        shifts=arrays["shifts"],
        hedge=arrays["hedge"],
    )
    return Boundary(
        times=arrays["times"],
        lower=arrays["lower"],
        upper=arrays["upper"],
        in_sample=arrays["in_sample"],
        status=Status(np.int32(0), tuple(description["status_messages"])),
        _rules=rules,
        _tilt=arrays.get("tilt"),
        _bump=arrays.get("gamma_bump"),
        _calendar=arrays["calendar"],
        _structure=description["structure"],
        _steps=description["steps"],
        _control=description["control"],
    )


def _basis(arrays: dict[str, Any]) -> Basis:
    return Basis(
        centre=arrays["basis.centre"],
        whitening=arrays["basis.whitening"],
        amount_scale=arrays["basis.amount_scale"],
    )


def require_consistent(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Refuse parts that no fit could have given. JAX clamps indices, so they might price without an error."""
    _require_description(description)
    _require_names(set(arrays))
    size = _axis_sizes(arrays)
    continuous = size["grids"] > 1
    _require(size["times"] == size["rows"] - (not continuous) > 0, "the rules do not match the times")
    _require(continuous or description["steps"] is None, "steps is given for a schedule of dates")
    _require(size["times"] > (description["steps"] or 0), "there are fewer times than steps")
    _require(size["bins"] == size.get("edges", 0) + 1, "the thresholds do not match the bins")
    _require(size.get("inputs") in (None, size["states"] + 1), "the network does not match the states")
    _require(min(size["grids"], size["states"]) > 0, "there are no rules")
    _require(_matches_basis(size, arrays, description["control"]), "the coefficients do not match the basis")
    _require(np.ndim(arrays.get("gamma_bump", 0.0)) <= 1, "gamma_bump has too many axes")
    for name in ("times", "calendar", "in_sample", "tilt", "gamma_bump"):
        _require(np.isfinite(arrays.get(name, 0.0)).all(), f"{name} is not finite")
    _require(not np.isnan(arrays["threshold"]).any(), "threshold is not a number")


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise ValueError(f"it is inconsistent: {fault}")


def _require_description(description: dict[str, Any]) -> None:
    kinds: dict[str, Any] = {"structure": str, "steps": int | None, "control": bool, "status_messages": list}
    _require(description.keys() == kinds.keys(), f"its header must give {', '.join(kinds)}, and no more")
    for name, kind in kinds.items():
        _require(isinstance(description[name], kind), f"{name} has the wrong type")
    messages = description["status_messages"]
    _require(messages[:1] == ["ok"] and all(isinstance(m, str) for m in messages), "status_messages is wrong")
    try:
        Method(steps=description["steps"])
    except ValueError as error:
        raise ValueError(f"it is inconsistent: {error}") from None


def _require_names(names: set[str]) -> None:
    needed = {name for name, field in _FIELDS.items() if not field.optional}
    if names & _NETWORK:
        needed |= _NETWORK | {"hold"}
    _require(needed <= names, f"it lacks {', '.join(sorted(needed - names))}")
    _require(names <= _FIELDS.keys(), f"it has unknown arrays {sorted(map(str, names - _FIELDS.keys()))}")
    _require(("hold" in names) != ("bin_edges" in names), "it needs either hold or bin_edges")


def _axis_sizes(arrays: dict[str, np.ndarray]) -> dict[str, int]:
    sizes = {"one": 1, "replicates": REPLICATES}
    for name, array in arrays.items():
        if (axes := _FIELDS[name].axes) is not None:
            expected = [sizes.setdefault(axis, n) for axis, n in zip(axes.split(), array.shape, strict=False)]
            agrees = array.ndim == len(axes.split()) and array.shape == tuple(expected)
            _require(agrees, f"the shape of {name}, {array.shape}, does not match the other arrays")
    return sizes


def _matches_basis(size: dict[str, int], arrays: dict[str, np.ndarray], control: bool) -> bool:
    """Whether some kind of payoff has as many terms as there are coefficients."""
    # Every basis is at least quadratic, which spares a huge one from being built only to be counted.
    if size["states"] ** 2 > 2 * size["hedge_terms"]:
        return False
    basis = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[2:], np.float32), _basis(arrays))
    path = np.zeros(1, np.float32)

    def matches(european: Any, survives: Any) -> bool:
        state: Any = (path,) * size["states"]
        signals = Signals(state, None, amount=state[0], european=european, survives=survives, level=state[0])
        hedge_terms, terms = (
            len(jax.eval_shape(f, basis, signals)) for f in (Basis.hedge_terms, Basis.terms)
        )
        return hedge_terms == size["hedge_terms"] and size.get("terms") in (None, terms)

    return (control and matches(path, None)) or matches(None, None) or matches(None, path > 0)
