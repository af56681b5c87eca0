"""Serialised exports, and the static fields that they hold."""

import dataclasses
import functools
import json
import subprocess
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jamc
from jamc import Average, Bermudan, BlackScholes, Method, Option, Put
from jamc._core.compiling.whole import compiled
from jamc._core.pytree import pytree, static

KEY, MODEL = jax.random.key(0), BlackScholes(36.0, 0.06, 0.2)
OPTION, METHOD = Option(Put(40.0), Bermudan(1.0, 3)), Method(paths=256, fit_paths=256)

READER = """
import json, pathlib, sys, jax, jamc
option = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 3))
model, method = jamc.BlackScholes(36.0, 0.06, 0.2), jamc.Method(paths=256, fit_paths=256)
exported = jax.export.deserialize(bytearray(pathlib.Path(sys.argv[1]).read_bytes()))
result = exported.call(jax.random.key(0), option, model, method=method)
print(json.dumps([float(result.value), repr(result)]))
"""


def serialised(function, *arguments, **keywords):
    return jax.export.export(jax.jit(function))(*arguments, **keywords).serialize()


def round_trip(tree):
    return jax.export.deserialize(serialised(lambda x: x, tree)).call(tree)


def assert_identical(actual, expected):
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    jax.tree.map(np.testing.assert_array_equal, actual, expected)


@pytest.fixture(scope="module")
def result():
    return jax.jit(jamc.price)(KEY, OPTION, MODEL, method=METHOD)


def test_an_export_runs_in_another_process(result, tmp_path):
    """It comes before the unoptimised tests, so that both processes compile `result` alike."""
    (path := tmp_path / "price").write_bytes(serialised(jamc.price, KEY, OPTION, MODEL, method=METHOD))
    run = subprocess.run(
        [sys.executable, "-c", READER, path], stdout=subprocess.PIPE, timeout=300, check=True
    )
    assert json.loads(run.stdout.splitlines()[-1]) == [float(result.value), repr(result)]


@pytest.mark.slow
@pytest.mark.parametrize("function", [jamc.price, jamc.greeks, jamc.value])
@pytest.mark.unoptimised
def test_an_export_runs_to_the_same_numbers_on_other_inputs(function, result):
    boundary = [result.boundary] if function is jamc.value else []
    restored = jax.export.deserialize(serialised(function, KEY, OPTION, MODEL, *boundary, method=METHOD))
    others = (jax.random.key(1), OPTION, BlackScholes(38.0, 0.05, 0.3), *boundary)
    # A new function, or JAX would reuse the program that `result` compiled under other settings.
    direct = jax.jit(functools.partial(function))
    assert_identical(restored.call(*others, method=METHOD), direct(*others, method=METHOD))


@pytest.mark.slow
def test_a_boundary_with_a_network_is_serialised():
    def fit(key):
        option = Option(Put(40.0, jamc.WorstOf()), Bermudan(1.0, 2))
        method = dataclasses.replace(METHOD, training_steps=2)
        return jamc.fit_boundary(key, option, BlackScholes([36.0, 38.0], 0.06, 0.2), method=method)

    exported = jax.export.export(jax.jit(fit))(KEY)
    assert "Weights" in str(exported.out_tree)
    assert jax.export.deserialize(exported.serialize()).out_tree == exported.out_tree


@pytest.mark.slow
def test_a_new_class_needs_only_the_decorator():
    class Pair(NamedTuple):
        first: float
        second: float

    for _ in range(2):  # as when a module is reloaded

        @pytree
        class Node:
            pairs: tuple[Pair, ...] | None
            labels: tuple = static()

        node = Node((Pair(1.0, 2.0),), (np.int64(1), (0.1, np.inf, None), "a", True))
        assert_identical(restored := round_trip(node), node)
        assert repr(restored.labels) == "(1, (0.1, inf, None), 'a', True)"


def test_an_export_from_before_a_field_was_added_takes_its_default():
    swap = jamc.PayerSwap(0.04, 5.0, 1.0)
    written = serialised(lambda swap: swap, swap)
    for new, old in ((b', "notice"]', b"]          "), (b"false, null]", b"false]      ")):
        assert new in written
        written = written.replace(new, old)
    assert jax.export.deserialize(written).in_tree == jax.tree.structure(((swap,), {}))


def test_an_export_of_other_fields_is_refused():
    written = serialised(lambda option: option, OPTION).replace(b'"maturity"', b'"lifetime"')
    with pytest.raises(ValueError, match="Bermudan has other fields"):
        jax.export.deserialize(written)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_functions_and_meshes_must_be_closed_over():
    option = Option(jamc.Payoff(lambda s: jnp.abs(s - 36.0)), jamc.European(1.0))
    method = dataclasses.replace(METHOD, mesh=jax.sharding.Mesh(np.array(jax.devices()[:1]), "devices"))
    for argument, message in ((option, "Payoff.fn.*Close over"), (method, "Method.mesh.*Close over")):
        with pytest.raises(ValueError, match=message):
            serialised(lambda _: 0.0, argument)

    def price(model):
        return jamc.price(KEY, option, model, method=method)

    assert_identical(jax.export.deserialize(serialised(price, MODEL)).call(MODEL), jax.jit(price)(MODEL))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("node", "field", "expected"),
    [
        (Average(window=np.int64(20)), "window", 20),
        (Bermudan(1.0, np.int32(4)), "dates", 4),
        (jamc.PayerSwap(0.03, end=np.float32(5), period=0.5), "end", 5.0),
        (Method(paths=np.int64(1024)), "paths", 1024),
        (dataclasses.replace(METHOD, control=np.False_), "control", False),
    ],
)
def test_static_numpy_numbers_are_stored_as_python_ones(node, field, expected):
    for stored in (getattr(node, field), getattr(round_trip(node), field)):
        assert type(stored) is type(expected) and stored == expected


def test_a_boundary_is_refused_for_another_numpy_window():
    short, long = (Option(Put(40.0, Average(window=n)), Bermudan(1.0, 4)) for n in np.array([2, 3]))

    def reuse():
        return jamc.value(KEY, long, MODEL, jamc.fit_boundary(KEY, short, MODEL, method=METHOD))

    with pytest.raises(ValueError, match="window=2.*cannot value.*window=3"):
        jax.eval_shape(reuse)


@compiled
def _draw(key, scale, method):
    """As small as an entry point can be, with another inside it."""
    return scale * _inner_draw(key, method)


@compiled
def _inner_draw(key, method):
    return jax.random.normal(key)


@pytest.mark.parametrize("platforms", [["cuda"], ["tpu"], ["cpu", "cuda"]])
def test_an_export_for_another_kind_of_device_says_which_plan_to_name(platforms):
    slopes = jax.jit(lambda keys: jax.vmap(jax.grad(_draw, 1), (0, None, None))(keys, 1.0, Method()))
    with pytest.warns(UserWarning, match=r"plan 'cpu'.*Pass method=Method\(plan='accelerator'\)") as caught:
        jax.export.export(slopes, platforms=platforms)(jax.random.split(KEY))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_plan_that_is_named_or_that_suits_changes_nothing_in_the_program():
    def program(platform, plan):
        traced = jax.jit(lambda key: _draw(key, 1.0, Method(plan=plan))).trace(KEY)
        return traced.lower(lowering_platforms=(platform,)).as_text()

    assert program("cpu", None) == program("cpu", "cpu")
    assert program("cuda", "cpu") == program("cuda", "accelerator")


def test_an_export_of_a_price_for_cuda_warns_once():
    with pytest.warns(UserWarning, match="lowered for cuda") as caught:
        jax.export.export(jax.jit(jamc.price), platforms=["cuda"])(KEY, OPTION, MODEL, method=METHOD)
    assert [warning.filename for warning in caught] == [__file__]
