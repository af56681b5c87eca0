"""What pricing returns."""

from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.checks import Status, is_traced
from .._core.numerics import Number, frozen, safe_divide
from .._core.pytree import pytree, static
from .._exercise.boundary import Boundary
from .._lowering.resolved import ResolvedTrade

# No estimate is surer than this many units of its float type's rounding.
ROUNDING_UNITS = 4


def student_over_normal(degrees: int) -> float:
    """The ratio of their 97.5% quantiles, by Fisher's expansion: good to 0.05% from 15 degrees of freedom."""
    return 1 + 1.2104 / degrees + 1.4401 / degrees**2


def _show(x: Number, digits: int = 6) -> str:
    if is_traced(x) or not hasattr(x, "shape"):
        return str(x)
    return np.array2string(np.asarray(x), formatter={"all": lambda number: f"{number:.{digits}g}"})


def _table(title: str, rows: dict[str, object]) -> str:
    indented = {name: str(text).replace("\n", "\n" + " " * 13) for name, text in rows.items()}
    return "\n".join([title, *(f"  {name:<11}{text}" for name, text in indented.items())])


class Course(NamedTuple):
    """By date.

    Attributes:
        actions: By the number of a choice, the chance of each of its actions.
        variables: By name, the mean of each at the end of the date, times `reached`.
        reached: The chance that the contract reaches the date.
    """

    actions: dict[int, Array]
    variables: dict[str, Array]
    reached: Array


class ByClause(NamedTuple):
    """What each clause pays, with no control, and the chance that it ends the contract on each date."""

    values: Array
    endings: Array
    course: Course | None = None


class ReplicateMeans(NamedTuple):
    """Means over the paths of each replicate, which is the first axis.

    Attributes:
        hedge: The part of `value` that the fitted hedge contributes, whose mean is zero.
        european: The payoff of a European whose price is known, or zero.
        finest: `value` before Richardson's extrapolation to continuous time.
        step_error: The bias that the extrapolation leaves, with that of the model's steps and of a known
            price.
        doubt: From 0 to 1, how uncertain it is whether an `American` should be exercised today.
        blurred: The mean of `Line.blur_bias`: zero if all the payoff's jumps were located, and none blurred.
        by_clause: Unless the trade is a plain right.
    """

    value: Array
    hedge: Array
    european: Array
    finest: Array
    step_error: Array
    exercise_probability: Array
    doubt: Array
    blurred: Array
    by_clause: ByClause | None = None

    @property
    def exercised_today(self) -> Array:
        return self.exercise_probability[..., 0] > 0.5


@pytree
class Estimate:
    """A Monte Carlo estimate with its standard error.

    From a simulation, `value` is the mean of 16 independent replicates, and `stderr` their standard deviation
    over sqrt(16). That is widened by Student's t, so that value +- 1.96 stderr is a 95% interval, and allows
    for rounding and for any bias of time steps that is known.

    >>> import jamc
    >>> price = jamc.Estimate(value=4.478, stderr=0.002)
    >>> print(f"{price.value - 1.96 * price.stderr:.3f} to {price.value + 1.96 * price.stderr:.3f}")  # 95%
    4.474 to 4.482
    """

    value: Array
    stderr: Array

    @classmethod
    def _of(cls, replicates: Array, status: Status, bias: Number = 0.0) -> "Estimate":
        """The mean over the first axis. Its error also allows for rounding and for `bias`."""
        mean, still = replicates.mean(axis=0), frozen(replicates)
        # Scaling first keeps the squares of very small or very large prices in range.
        size = jnp.abs(still).max(axis=0, keepdims=True) + jnp.finfo(mean.dtype).tiny
        spread = size[0] * (still / size).std(axis=0, ddof=1) / len(still) ** 0.5
        # The spread of few replicates is itself uncertain. Student's t over the normal, both at 95%,
        # widens it so that 1.96 standard errors keep their usual meaning.
        spread *= student_over_normal(len(still) - 1)
        allowance = jnp.hypot(ROUNDING_UNITS * jnp.finfo(mean.dtype).eps * frozen(mean), frozen(bias))
        return cls(status.mask(mean), frozen(status.mask(jnp.hypot(spread, allowance))))

    def __repr__(self) -> str:
        return f"{_show(self.value)} +- {_show(self.stderr, 2)}"


def sharing_controls(totals: Array, parts: Array) -> Array:
    """By replicate, parts of a price that had no controls, made to add up to the `totals` that had.

    What the controls change is shared among the parts as the noise is, so that a certain one stays certain.
    """
    moves = parts - parts.mean(axis=0, keepdims=True)
    noise = moves.sum(axis=1, keepdims=True)
    shares = safe_divide((moves * noise).sum(axis=0), (noise**2).sum())
    return parts + shares[None] * (totals - parts.sum(axis=1))[:, None]


@pytree
class Breakdown:
    """A contract's price by clause."""

    values: Estimate
    endings: Array
    kinds: tuple[str, ...] = static()
    course: Course | None = None

    @classmethod
    def of(
        cls,
        trade: ResolvedTrade,
        totals: Array,
        values: Array,
        endings: Array,
        course: Course | None,
        status: Status,
    ) -> "Breakdown":
        """From the replicates of the price and of each clause, and the mean chances."""
        controlled = sharing_controls(totals, values)
        kinds = tuple(type(clause).__name__ for clause in trade.written.clauses)
        return cls(
            Estimate._of(controlled, status), status.mask(endings), kinds, jax.tree.map(status.mask, course)
        )


class ClauseResult(NamedTuple):
    """One clause's share of a `Result`. `action_probability` is for a choice."""

    value: Estimate
    ending_probability: Array
    action_probability: Array | None


@pytree
class Result:
    """A Monte Carlo price, with its standard error and the exercise rule behind it.

    Attributes:
        value: The mean payoff on paths independent of the boundary, the paper's estimate 6'.
        stderr: Its standard error.
        in_sample: The mean on the paths that the boundary was fitted to, the paper's estimate 6.
        exercise_probability: The risk-neutral chance that a right is used on each of `boundary.times`.
        boundary: The exercise rule that was followed.
        status: "ok", or why the numbers are NaN.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> result = jamc.price(jax.random.key(0), put, model)
    >>> print(f"{result.value:.2f}", result.stderr < 0.001, result.status)
    4.48 True ok
    """

    value: Array
    stderr: Array
    in_sample: Array
    exercise_probability: Array
    boundary: Boundary
    status: Status
    _: KW_ONLY
    _breakdown: Breakdown | None = None
    _names: tuple[str | None, ...] | None = static(None)

    @property
    def clauses(self) -> dict[str | int, ClauseResult]:
        """By the name of each clause, or its place if it has none."""
        values, endings, actions = self.clause_values, self.ending_probability, self.action_probability
        return {
            name or i: ClauseResult(
                Estimate(values.value[..., i], values.stderr[..., i]), endings[..., i, :], actions.get(i)
            )
            for i, name in enumerate(self._names or [None] * values.value.shape[-1])
        }

    @property
    def clause_values(self) -> Estimate:
        """What each clause of the contract is worth, along a last axis. They add up to `value`."""
        if self._breakdown is None:
            return Estimate(self.value[..., None], self.stderr[..., None])
        return self._breakdown.values

    @property
    def ending_probability(self) -> Array:
        """By clause, the chance that it ends the contract on each of `boundary.times`."""
        return self.exercise_probability[..., None, :] if self._breakdown is None else self._breakdown.endings

    @property
    def action_probability(self) -> dict[int, Array]:
        """By each choice's place among the clauses: the chance of each action at `boundary.times`."""
        course = self._breakdown and self._breakdown.course
        return dict(course.actions) if course else {}

    @property
    def variable_means(self) -> dict[str, Array]:
        """By name, the mean of each variable that is ever set, after the clauses of each of `boundary.times`.

        It is over the paths on which the contract reaches that date, and NaN if there are none.
        """
        course = self._breakdown and self._breakdown.course
        if not course:
            return {}
        return {name: safe_divide(x, course.reached, jnp.nan) for name, x in course.variables.items()}

    @property
    def expected_life(self) -> Array:
        """The mean time in years until a clause ends the contract, or its last date does."""
        times = self.boundary.times
        kinds = self._breakdown.kinds if self._breakdown else ("HolderRight",)
        # A default is counted on the date after it, and came on average halfway there.
        is_default = np.array([[kind == "OnDefault"] for kind in kinds])
        lead = is_default * jnp.diff(times, prepend=0.0)[..., None, :] / 2
        early = self.ending_probability * ((times[..., -1:] - times)[..., None, :] + lead)
        return times[..., -1] - early.sum(axis=(-2, -1))

    def __repr__(self) -> str:
        rows: dict[str, object] = {
            "value": Estimate(self.value, self.stderr),
            "in sample": _show(self.in_sample),
        }
        if self._breakdown is not None and np.ndim(self.value) == 0 and hasattr(self.value, "shape"):
            rows |= {
                "life": f"{_show(self.expected_life, 3)} years",
                "clauses": _clause_lines(self._breakdown, self._names),
            }
        elif hasattr(chance := self.exercise_probability, "sum"):
            early, late = (_show(100 * x, 3) for x in (chance[..., :-1].sum(axis=-1), chance[..., -1]))
            rows["exercise"] = f"{early}% early, {late}% at maturity"
        return _table("Result", rows | {"status": self.status})


def _clause_lines(breakdown: Breakdown, names: tuple[str | None, ...] | None) -> str:
    lines = []
    for number, kind in enumerate(breakdown.kinds):
        worth = Estimate(breakdown.values.value[number], breakdown.values.stderr[number])
        ends = "" if kind == "Pay" else f", ends it in {_show(100 * breakdown.endings[number].sum(), 3)}%"
        if breakdown.course and number in breakdown.course.actions:
            counts = ", ".join(_show(chances.sum(), 3) for chances in breakdown.course.actions[number])
            ends = f", takes its actions {counts} times"
        label = f"{names[number]}:" if names and names[number] else f"[{number}]"
        lines.append(f"{label} Set" if kind == "Set" else f"{label} {kind} {worth}{ends}")
    return "\n".join(lines)


@pytree
class Greeks:
    """A price and its sensitivities, each an `Estimate`, per unit of the parameter.

    With several assets `delta` is a vector and `gamma` a matrix. A Greek that the model lacks is NaN.
    If any other is, or today's spot is on a jump of the payoff, `status` says so and the rest still hold.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> risk = jamc.greeks(jax.random.key(0), put, model)
    >>> print(f"buy {-10 * risk.delta.value:.0f} shares to hedge 10 puts")
    buy 7 shares to hedge 10 puts
    """

    value: Estimate
    delta: Estimate
    gamma: Estimate
    vega: Estimate
    rho: Estimate
    theta: Estimate
    status: Status

    def __repr__(self) -> str:
        return _table("Greeks", vars(self))


@pytree
class Bound:
    """An upper bound on a price.

    Attributes:
        value: The bound, whose mean is at least the true price.
        stderr: Its standard error.
        lower: A lower bound. If only the holder has rights, it is the value under the boundary.
        gap: Their difference: the most that the boundary can be leaving on the table.
        status: "ok", or why the numbers are NaN.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> boundary = jamc.fit_boundary(key := jax.random.key(0), put, model)
    >>> bound = jamc.upper_bound(key, put, model, boundary, outer_paths=64)
    >>> print(bound.gap.value < 0.001 * bound.lower.value)
    True
    """

    value: Array
    stderr: Array
    lower: Estimate
    gap: Estimate
    status: Status

    def __repr__(self) -> str:
        rows = {"upper": Estimate(self.value, self.stderr), "lower": self.lower, "gap": self.gap}
        return _table("Bound", {**rows, "status": self.status})


@pytree
class Bounds:
    """A bracket on a price.

    Attributes:
        lower: Its mean is at most the true price.
        upper: Its mean is at least the true price.
        gap: Their difference, which has less noise than either.
        status: "ok", or why the numbers are NaN.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> boundary = jamc.fit_boundary(key := jax.random.key(0), put, model)
    >>> bracket = jamc.bounds(key, put, model, boundary, outer_paths=64)
    >>> print(f"{bracket.upper.value + 1.96 * bracket.upper.stderr:.2f}", bracket.status)  # at most this
    4.48 ok
    """

    lower: Estimate
    upper: Estimate
    gap: Estimate
    status: Status

    def __repr__(self) -> str:
        return _table("Bounds", vars(self))
