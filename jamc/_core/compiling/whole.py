"""`jax.jit` for a function that is compiled whole, which lets it run under a caller's mesh or `shard_map`.

JAX's types can say how an array is sharded and over which mesh axes it varies. Code that sees such types must
state them for every gather and loop carry. The engine never sees them: they are taken off its arguments here
and put back on its results. That happens while tracing, so a compiled call costs what `jax.jit`'s does.
"""

import functools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import AbstractMesh, Mesh, PartitionSpec

from ..checks import any_traced
from ..plan import method_among, planned_for
from .loops import usable_cores
from .plan_watch import with_plan_watched
from .programs import jit, make_room_to_compile
from .stages import Stage, is_on_the_cpu, is_tracing

Function = Callable[..., Any]

# Timing kernels to choose among them triples the work of compiling, and gains nothing on these products.
_ON_A_GPU = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}
_COMPILERS = ThreadPoolExecutor(usable_cores(), "jamc-whole-compiler")


def compiled(function: Function | None = None, *, static_argnums: tuple[int, ...] = ()) -> Any:
    """Use as `@compiled` or `@compiled(static_argnums=...)`, on a function that is called by position.

    Its `in_the_background` sets it compiling for concrete arguments, where `is_on_the_cpu` does not hold.
    """
    if function is None:
        return functools.partial(compiled, static_argnums=static_argnums)

    @functools.wraps(function)
    def planned(*arguments: Any) -> Any:
        with planned_for(method_among(arguments)):
            return function(*arguments)

    @functools.wraps(function)
    def placed(*arguments: Any) -> Any:
        def of_traced(traced: dict[int, Any]) -> Any:
            traced = with_plan_watched(traced)
            return planned(*(traced.get(index, given) for index, given in enumerate(arguments)))

        make_room_to_compile()
        traced = {index: given for index, given in enumerate(arguments) if index not in static_argnums}
        body = _outside_the_mesh(of_traced) if _names_a_mesh(arguments) else of_traced
        return _without_varying_axes(_without_explicit_axes(body))(traced)

    jitted, kept = jit(placed, static_argnums=static_argnums), Stage(planned)
    for_a_gpu = jit(placed, static_argnums=static_argnums, compiler_options=_ON_A_GPU)

    def outermost() -> Any:
        """JAX takes options only for a whole program."""
        return for_a_gpu if jax.default_backend() == "gpu" else jitted

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        traced = [given for index, given in enumerate(arguments) if index not in static_argnums]
        if any_traced(traced):
            return jitted(*arguments)
        if _names_a_mesh(arguments) or not is_on_the_cpu(traced):
            return (jitted if is_tracing() else outermost())(*arguments)
        by_index = enumerate(arguments)
        return kept.as_one_program(
            *(x if i in static_argnums else jax.tree.map(_as_array, x) for i, x in by_index)
        )

    def in_the_background(*arguments: Any) -> Future[Any]:
        return _COMPILERS.submit(outermost().lower(*arguments).compile)

    vars(call).update(in_the_background=in_the_background)
    return call


def _as_array(leaf: Any) -> Any:
    """A Python number would be compiled in."""
    return np.asarray(leaf) if isinstance(leaf, int | float) else leaf


def _names_a_mesh(arguments: Any) -> bool:
    """Whether there is a mesh among the arguments, or a node such as `Method` that holds one."""

    def holds_mesh(node: Any) -> bool:
        return isinstance(getattr(node, "mesh", node), Mesh)

    return any(map(holds_mesh, jax.tree.leaves(arguments, is_leaf=holds_mesh)))


def _outside_the_mesh(function: Function) -> Function:
    """The engine's own `shard_map` may only run where no other mesh is set."""

    def outside(tree: Any) -> Any:
        if jax.sharding.get_abstract_mesh().manual_axes:
            raise ValueError("inside shard_map each device already has its own share; leave out mesh")
        with jax.sharding.use_abstract_mesh(AbstractMesh((), ())):
            return function(tree)

    return outside


def _without_explicit_axes(function: Function) -> Function:
    """Leave the layout to the compiler. Results are replicated, but for an axis that `vmap` adds."""

    def automatic(tree: Any) -> Any:
        # Sharded arguments bring their mesh along, even if the caller has set none.
        meshes = [
            jax.sharding.get_abstract_mesh(),
            *(jax.typeof(x).sharding.mesh for x in jax.tree.leaves(tree)),
        ]
        mesh = next((mesh for mesh in meshes if not mesh.empty), None)
        if mesh is None or not mesh.explicit_axes:
            return function(tree)
        with jax.sharding.use_abstract_mesh(mesh):
            return jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=PartitionSpec())(
                tree
            )

    return automatic


def _without_varying_axes(function: Function) -> Function:
    """Under `shard_map`, run each device's share as if it were the only one."""

    def on_each_device(tree: Any) -> Any:
        axes = frozenset().union(*map(_varying_axes, jax.tree.leaves(tree)))
        if not axes:
            return function(tree)

        def spread(x: Array) -> Array:
            # The transpose of this cast is what sums a replicated argument's gradient over the devices.
            return lax.pcast(x, tuple(sorted(axes - _varying_axes(x), key=str)), to="varying")

        # Values inside are typed as equal on all devices, and are not. The checkpoint keeps reverse mode from
        # carrying any of them out of the `shard_map`, where that type would be believed.
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def alone(tree: Any) -> Any:
            result = function(jax.tree.map(lambda x: _retype.bind(x, before=axes, after=frozenset()), tree))
            return jax.tree.map(lambda x: _retype.bind(x, before=frozenset(), after=axes), result)

        return alone(jax.tree.map(spread, tree))

    return on_each_device


def _varying_axes(x: Array) -> frozenset[Any]:
    return jax.typeof(x).manual_axis_type.varying


def _retyped(aval: Any, *, before: frozenset[Any], after: frozenset[Any]) -> Any:
    sharding = aval.sharding.update(mesh=jax.sharding.get_abstract_mesh())
    return aval.update(sharding=sharding, manual_axis_type=aval.manual_axis_type.update(varying=after))


# The identity, but for the axes that its result is said to vary over. `lax.pcast` can only add axes, and its
# transpose is a sum over devices; this one's transpose is the opposite change of type.
_retype = Primitive("jamc_retype")
_retype.def_abstract_eval(_retyped)
ad.deflinear2(_retype, lambda slope, _, before, after: [_retype.bind(slope, before=after, after=before)])
batching.defvectorized(_retype)
mlir.register_lowering(_retype, lambda context, x, **_: [x])
