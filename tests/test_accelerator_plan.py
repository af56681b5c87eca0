"""The plan for accelerators, run on the CPU against the CPU's own, and exported for CUDA and TPU."""

import dataclasses
import re

import accelerator
import jax
import numpy as np
import pytest
from jax.extend.core import jaxpr_as_fun, jaxprs_in_params
from test_conformance import MODELS

import jamc
from jamc import Bermudan, Method, Option, Put
from jamc._core import kernels
from jamc._core.method import plan_for
from jamc._core.plan import planned_for

KEY, WIDE, S = jax.random.key(0), Method(plan="accelerator"), jamc.Spot()
MODEL, QUARTERS = jamc.BlackScholes(100.0, 0.05, 0.3), np.arange(1, 5) / 4
ASIAN = Option(Put(100.0, jamc.Average()), Bermudan(1.0, 6))
NOTE = jamc.Contract(
    jamc.Pay(2.0, QUARTERS, when=S >= 80.0),
    jamc.IssuerRight(100.0, Bermudan.at(QUARTERS[:-1])),
    jamc.Pay(jamc.where(jamc.Ever(S <= 70.0, np.arange(1, 13) / 12), S.clip(max=100.0), 100.0), [1.0]),
)
WITH_A_MEMORY = {
    "one": Option(Put(jamc.Maximum()), Bermudan(1.0, 3)),
    "many": Option(Put(100.0, jamc.WorstOf()), Bermudan(1.0, 3)),
    "rates": Option(jamc.PayerSwap(0.03, 3.0, 0.5, 100), Bermudan(1.0, 2)),
}


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("function", "trade", "settings"),
    [
        # The CPU reads these in several chunks, of which the last is not full.
        (jamc.price, ASIAN, {"paths": 80_000, "fit_paths": 70_000}),
        slow(jamc.price, ASIAN, {"bins": 5}),
        slow(jamc.greeks, Option(Put(100.0), jamc.American(1.0)), {"steps": 32}),
        slow(jamc.greeks, NOTE, {}),
        slow(jamc.price, Option(jamc.DigitalPut(90.0, 5.0), jamc.American(1.0)), {"steps": 32}),
    ],
)
def test_both_plans_give_the_same_figures(function, trade, settings):
    method = Method(**{"paths": 4096, "fit_paths": 4096} | settings)
    # In float32, rounding tips the decisions of a few paths.
    with jax.enable_x64():
        narrow, wide = (
            accelerator.figures(function, trade, MODEL, dataclasses.replace(method, plan=plan))
            for plan in accelerator.PLANS
        )
    assert np.isfinite(narrow).all()
    np.testing.assert_allclose(wide, narrow, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_the_same_slopes_under_both_plans(name):
    kind, model = MODELS[name]
    trade, sizes = WITH_A_MEMORY[kind], {"paths": 512, "fit_paths": 2048}
    with jax.enable_x64():
        narrow, wide = (
            jax.tree.leaves(jamc.sensitivities(KEY, trade, model, method=Method(**sizes, plan=plan)).model)
            for plan in accelerator.PLANS
        )
    assert any(np.any(x) for x in narrow)
    for found, expected in zip(wide, narrow, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7)


def exported(function, trade, model, method=WIDE):
    with jax.numpy_rank_promotion("raise"):
        export = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])
        return export(KEY, trade, model, method=method).mlir_module()


def test_a_price_adds_nothing_atomically():
    def scattered_sums(plan):
        program = exported(jamc.price, ASIAN, MODEL, Method(plan=plan))
        return re.findall(r"stablehlo\.scatter(?!.*unique_indices = true).*\n.*\n.*stablehlo\.add", program)

    assert scattered_sums("cpu") and not scattered_sums("accelerator")


def sequential_steps(jaxpr):
    """How many times the body of an innermost loop runs. A loop of no fixed length counts once."""
    total = 0
    for equation in jaxpr.eqns:
        inside = [sequential_steps(inner) for inner in jaxprs_in_params(equation.params)]
        if equation.primitive.name in ("scan", "while"):
            turns = -(-equation.params.get("length", 1) // equation.params.get("unroll", 1))
            total += turns * max(sum(inside), 1)
        else:
            total += max(inside, default=0)
    return total


def test_more_paths_take_no_more_steps_until_the_device_is_full():
    def steps(**settings):
        program = jax.make_jaxpr(lambda: jamc.price(KEY, ASIAN, MODEL, method=Method(**settings)).value)()
        return sequential_steps(program.jaxpr)

    assert steps(paths=2**20, plan="accelerator") == steps(paths=2**10, plan="accelerator")
    assert steps(paths=2**20, plan="cpu") - steps(paths=2**16, plan="cpu") >= (2**20 - 2**16) // 4096


@pytest.mark.parametrize("function", [jamc.value, jax.grad(jamc.value, argnums=2)])
def test_a_path_of_daily_closes_takes_no_step_for_each(function):
    def steps(closes, plan):
        touched = jamc.Ever(S <= 70.0, np.arange(1, closes + 1) / closes)
        note, method = (
            jamc.Contract(jamc.Pay(jamc.where(touched, S, 100.0), [1.0])),
            Method(plan=plan, paths=256),
        )
        boundary = jax.eval_shape(lambda: jamc.fit_boundary(KEY, note, MODEL, method=method))
        program = jax.make_jaxpr(lambda kept: function(KEY, note, MODEL, kept, method=method))(boundary)
        return sequential_steps(program.jaxpr)

    assert steps(400, "accelerator") == steps(200, "accelerator")
    assert steps(400, "cpu") > steps(200, "cpu") + 200


@pytest.mark.parametrize(("plan", "device"), [("accelerator", "cpu"), ("cpu", "gpu")])
def test_a_gpu_gets_no_long_chain_of_sums_for_normal_equations(plan, device):
    rows = np.random.default_rng(0).uniform(size=(3, 16 * 6251)).astype(np.float32)
    with planned_for(Method(plan=plan)), jax.default_device(device):
        program = jax.make_jaxpr(kernels.gram)(rows)
    products = [x for x in program.eqns if x.primitive.name == "dot_general"]
    lengths = [x.invars[0].aval.shape[x.params["dimension_numbers"][0][0][0]] for x in products]
    assert lengths and max(lengths) <= 512
    exact = rows.astype(float) @ rows.astype(float).T
    np.testing.assert_allclose(jaxpr_as_fun(program)(rows)[0], exact, rtol=1e-6)


def test_the_plan_follows_the_device():
    with jax.default_device("gpu"):
        assert plan_for(None) == "accelerator"
        assert plan_for(jax.sharding.Mesh(np.array(jax.devices("cpu")), "devices")) == "cpu"
    with jax.default_device(jax.devices("cpu")[0]):
        assert plan_for(None) == "cpu"


BY_KIND = {
    "one": Option(jamc.KnockOut(Put(100.0), 70.0, continuous=True), Bermudan(1.0, 2)),
    "many": Option(jamc.KnockOut(Put(100.0, jamc.WorstOf()), 60.0, on=jamc.WorstOf()), Bermudan(1.0, 4)),
    "rates": Option(jamc.PayerSwap(0.03, 3.0, 0.5, 100), Bermudan(1.0, 2)),
}
EXPORTS = {name: (BY_KIND[kind], model) for name, (kind, model) in MODELS.items()} | {
    "american": (Option(Put(100.0), jamc.American(1.0)), MODEL),
    "heston asian": (ASIAN, MODELS["heston"][1]),
    "note": (NOTE, MODEL),
}


@pytest.mark.parametrize("name", [name if name == "american" else slow(name) for name in EXPORTS])
def test_every_model_exports_for_accelerators_at_full_precision(name):
    program = exported(jamc.greeks, *EXPORTS[name])
    products = [line for line in program.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
    assert "callback" not in program and "f64" not in program


def test_a_run_in_float64_leaves_none_in_a_later_program():
    """JAX remembers what it made of a NumPy array, whatever the precision has since become."""
    price, terms = jax.jit(jamc.price), (KEY, Option(Put(100.0), Bermudan(1.0, 2)), MODELS["local vol"][1])
    with jax.enable_x64():
        double = price.trace(*terms)
    assert "f64" in str(double.jaxpr) and "f64" not in str(price.trace(*terms).jaxpr)
