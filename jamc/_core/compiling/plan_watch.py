"""A warning for a program that is lowered for another kind of device than its plan was chosen for.

A plan sets the shapes of arrays, so it is chosen while tracing. JAX names the platform only afterwards, when
it lowers the trace, and may lower one trace for several. `lax.platform_dependent` would follow the platform,
but it traces every branch, so each first price would pay for both plans.
"""

from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ..doubts import warn
from ..method import plan_for, plan_of_platform
from ..plan import method_among


def with_plan_watched(tree: Any) -> Any:
    """The same arguments. If a `Method` among them leaves the plan open, their keys carry the one chosen."""
    method = method_among(tree)
    if method is None or method.plan is not None:
        return tree

    def watched(leaf: Any) -> Any:
        is_key = jax.dtypes.issubdtype(jax.typeof(leaf).dtype, jax.dtypes.prng_key)
        return _planned.bind(leaf, plan=plan_for(method.mesh)) if is_key else leaf

    return jax.tree.map(watched, tree)


def _lowered(context: Any, key: Any, *, plan: str) -> list[Any]:
    platforms = context.platforms or context.module_context.platforms
    if others := [platform for platform in platforms if plan_of_platform(platform) != plan]:
        message = (
            f"this program is lowered for {' and '.join(others)}, but has the plan {plan!r} of the device "
            f"that it was traced for, and may be many times slower and less precise. Pass "
            f"method=Method(plan={plan_of_platform(others[0])!r}), or plan={plan!r} to keep it"
        )
        warn([message])
    return [key]


# The identity. It leaves nothing in the lowered program.
_planned = Primitive("jamc_planned")
_planned.def_impl(lambda key, plan: key)
_planned.def_abstract_eval(lambda key, plan: key)
ad.deflinear2(_planned, lambda slope, _, plan: [slope])
batching.defvectorized(_planned)
mlir.register_lowering(_planned, _lowered)
