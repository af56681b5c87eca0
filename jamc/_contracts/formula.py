"""A payoff written as a function."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import jaxprs_in_params

from .._checks import Check
from .._models.market import Market
from .._numerics import Number, without_slope
from .._pytree import pytree, static
from .observables import Observable, Spot, require_observable
from .payout import Jumps, Payout
from .schedule import Schedule

_DISCONTINUOUS = {"lt", "le", "gt", "ge", "lt_to", "le_to", "sign", "floor", "ceil", "round", "rem"}


def _may_jump(jaxpr: Any) -> bool:
    def jumps(equation: Any) -> bool:
        truncates = jnp.issubdtype(equation.params.get("new_dtype") or float, jnp.integer)
        nested = jaxprs_in_params(equation.params)
        return equation.primitive.name in _DISCONTINUOUS or truncates or any(map(_may_jump, nested))

    return any(map(jumps, jaxpr.eqns))


@pytree
class Payoff:
    """Pays max(fn(on), 0), for any function of one number written with `jax.numpy`.

    A straddle is `Payoff(lambda s: jnp.abs(s - 100.0))`. The function may jump. Each new function
    object compiles anew, so define it once.
    """

    on: Observable
    captured: dict[int, Number]
    fn: Callable[..., Array] = static()
    watches_levels: bool = static()

    def __init__(self, fn: Callable[[Array], Array], on: Observable = Spot()) -> None:  # noqa: B008
        if not callable(fn):
            raise ValueError(f"fn must be a function, got {fn!r}")
        # Traced values that `fn` closes over become leaves, so that gradients reach them.
        example = jnp.zeros(())
        explicit, captured = jax.closure_convert(fn, example)
        traced = jax.make_jaxpr(explicit)(example, *captured)
        if [output.shape for output in traced.out_avals] != [()]:
            raise ValueError(f"fn must map one number to one number, got {traced.out_avals}")
        vars(self).update(
            fn=explicit if captured else fn,
            on=on,
            captured=dict(enumerate(captured)),
            watches_levels=_may_jump(traced.jaxpr),
        )

    def checks(self) -> Iterator[Check]:
        require_observable("on", self.on)
        yield from ()

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        observed = self.on.observe(market, schedule)
        # Where `fn` may jump, a captured value could move the jump, and autodiff would not see it.
        captured = list(self.captured.values())
        captured = [*map(without_slope, captured)] if self.watches_levels else captured

        def amount(x: Array) -> Array:
            paid = jnp.vectorize(lambda one: self.fn(one, *captured))(x)
            return jnp.maximum(paid.astype(x.dtype), 0.0)

        if not self.watches_levels:
            return Payout(amount(observed.value), observed)
        jumps = Jumps((observed.trigger(observed.value),), lambda triggers: (amount(triggers[0]), True))
        return Payout.jumping(jumps, observed)
