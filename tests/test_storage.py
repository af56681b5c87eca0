"""Boundaries in files."""

import dataclasses
import hashlib
import json
import os
import pickle
import struct

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fixtures import make_boundary_v1 as v1

import jamc
from jamc._boundary import container
from jamc._valuation.pricing import _price

KEY = jax.random.key(0)
RECORD = json.loads(v1.RECORD.read_text())
CONTENT = v1.FILE.read_bytes()
SMALL = {"paths": 256, "fit_paths": 256, "importance_sampling": False}
PUT, TWO_DATES = jamc.Put(100.0), jamc.Bermudan(1.0, 2)
KINDS = {
    "american": (jamc.Option(PUT, jamc.American(1.0)), v1.MODEL, jamc.Method(steps=32, **SMALL)),
    "bins and jumps without control": (
        jamc.Option(jamc.KnockOut(PUT, upper=150.0), TWO_DATES),
        v1.MODEL,
        jamc.Method.paper(bins=3, **SMALL),
    ),
    "network on two assets": (
        jamc.Option(jamc.Call(100.0, on=jamc.BestOf()), TWO_DATES),
        jamc.BlackScholes([100.0, 90.0], 0.05, 0.2, 0.1),
        jamc.Method(training_steps=2, **SMALL),
    ),
    "no spot": (
        jamc.Option(jamc.PayerSwap(0.03, 2.0, 0.5, 100.0), TWO_DATES),
        jamc.HullWhite(0.03, 0.1, 0.01),
        jamc.Method(**SMALL),
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "boundary.jamc"


@pytest.fixture
def boundary():
    return jamc.load_boundary(v1.FILE)


def refusal(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="cannot load a boundary from .*boundary.jamc") as error:
        jamc.load_boundary(path)
    return str(error.value)


def parts():
    with v1.FILE.open("rb") as file:
        return container.unpack(file)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_loads_as_it_was(kind, path):
    option, model, method = KINDS[kind]
    fitted = jamc.fit_boundary(KEY, option, model, method=method)
    jamc.save_boundary(path, fitted)
    loaded = jamc.load_boundary(path)
    # Equal structures, types and bits are one and the same argument to a compiled function.
    assert jax.tree.structure(loaded) == jax.tree.structure(fitted)
    for new, old in zip(jax.tree.leaves(loaded), jax.tree.leaves(fitted), strict=True):
        assert jax.typeof(new) == jax.typeof(old)
        assert np.asarray(new).tobytes() == np.asarray(old).tobytes()


def test_a_loaded_boundary_prices_the_same_without_compiling(path):
    fitted = jamc.fit_boundary(KEY, v1.OPTION, v1.MODEL, method=v1.METHOD)
    expected, compiled = v1.price(fitted), _price._cache_size()
    jamc.save_boundary(str(path), expected.boundary)
    assert v1.price(jamc.load_boundary(str(path))).value == expected.value
    assert _price._cache_size() == compiled


def test_version_1_gives_its_recorded_value(boundary):
    result = v1.price(boundary)
    assert abs(result.value - RECORD["value"]) < 3 * np.hypot(result.stderr, RECORD["stderr"])
    assert v1.hurdles(boundary) == pytest.approx(RECORD["hurdles"], rel=1e-4)


def test_the_basis_is_still_that_of_version_1():
    assert v1.basis_terms() == pytest.approx(RECORD["basis_terms"], rel=1e-5)


def test_another_contract_is_refused(boundary):
    with pytest.raises(ValueError, match="fitted to Put of Average.*cannot value Put of Spot"):
        jamc.value(KEY, jamc.Option(PUT, v1.OPTION.exercise), v1.MODEL, boundary)
    with pytest.raises(ValueError, match="schedule"):
        jamc.value(KEY, jamc.Option(v1.OPTION.payoff, jamc.Bermudan(2.0, 4)), v1.MODEL, boundary)


def test_a_file_serves_either_precision(path):
    with jax.enable_x64(True):
        wide = jamc.load_boundary(v1.FILE)
        result = v1.price(wide)
        assert wide.times.dtype == result.value.dtype == "float64"
        assert abs(result.value - RECORD["value"]) < 3 * np.hypot(result.stderr, RECORD["stderr"])
        jamc.save_boundary(path, wide)
    assert b"float64" in path.read_bytes()
    with jax.enable_x64(False):
        jamc.save_boundary(path, jamc.load_boundary(path))
    assert path.read_bytes() == CONTENT


def test_a_number_beyond_float32_is_refused(path):
    description, arrays = parts()
    with jax.enable_x64(False):
        assert "float32" in refusal(path, container.pack(description, arrays | {"in_sample": np.array(1e60)}))


def test_every_truncation_is_refused(path):
    assert "empty" in refusal(path, b"")
    for size in [*range(1, 40), *range(40, len(CONTENT), 37), len(CONTENT) - 1]:
        assert "truncated" in refusal(path, CONTENT[:size])


def test_a_flipped_bit_is_refused(path):
    for at in [*range(24), *range(24, len(CONTENT), 29), len(CONTENT) - 1]:
        message = refusal(path, CONTENT[:at] + bytes([CONTENT[at] ^ 1]) + CONTENT[at + 1 :])
        assert at < 24 or "corrupted" in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pickle.dumps({"times": [1.0]}), "not a file that save_boundary wrote"),
        (b"spot,strike\n100,100\n", "not a file that save_boundary wrote"),
        (CONTENT + b"\n", "goes on past"),
        (CONTENT.replace(b"\r\n", b"\n"), "as if it were text"),
        (CONTENT.decode("latin-1").encode("utf-16"), "as if it were text"),
        (CONTENT[:8] + struct.pack("<I", 2) + CONTENT[12:], "version 2.*upgrade"),
        (CONTENT[:16] + struct.pack("<Q", 2**40) + CONTENT[24:], "too large"),
    ],
    ids=["pickle", "csv", "appended", "line endings", "utf-16", "newer", "oversized"],
)
def test_other_files_are_refused_by_cause(content, cause, path):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        jamc.load_boundary(path)


@pytest.mark.parametrize(
    "header",
    [b"{", b"[]", b"null", b'{"dtype": "object", "arrays": []}']
    + [
        b'{"dtype": "float32", "arrays": [["times", %s]]}' % shape
        for shape in (b"[-1]", b"[9]", b"[0.5]", b"3")
    ],
)
def test_a_bad_header_under_a_good_checksum_is_refused(header, path):
    content = CONTENT[:12] + struct.pack("<IQ", len(header), 0) + header
    assert "inconsistent" in refusal(path, content + hashlib.sha256(content).digest())


def test_parts_that_disagree_are_refused(path):
    description, arrays = parts()
    for name, array in arrays.items():
        if name not in ("tilt", "gamma_bump"):
            rest = {other: x for other, x in arrays.items() if other != name}
            assert name in refusal(path, container.pack(description, rest))
        if array.ndim and name != "calendar":
            assert "inconsistent" in refusal(
                path, container.pack(description, arrays | {name: array[..., 1:]})
            )
    for extra in ({"novel": np.zeros(1)}, {"network.scale": np.zeros((1, 5))}, {"tilt": np.array(np.nan)}):
        assert "inconsistent" in refusal(path, container.pack(description, arrays | extra))
    for change in ({"steps": 64}, {"steps": 7}, {"control": "yes"}, {"status_messages": [1]}, {"novel": 1}):
        assert "inconsistent" in refusal(path, container.pack(description | change, arrays))


def test_what_cannot_be_used_again_is_not_saved(boundary, path):
    spots = 100 * np.exp(0.2 * np.random.default_rng(0).standard_normal((64, 3)).cumsum(axis=1))
    unusable = {
        "must come from fit_boundary": "boundary",
        "batch of shape": jax.tree.map(lambda x: jnp.stack([x, x]), boundary),
        "failed: vol": dataclasses.replace(boundary, status=boundary.status.unless(jnp.array(False), "vol")),
        "price_paths": jamc.price_paths(jamc.Option(PUT, TWO_DATES), spots, np.ones(3)).boundary,
    }
    for cause, other in unusable.items():
        with pytest.raises(ValueError, match=cause):
            jamc.save_boundary(path, other)
    with pytest.raises(ValueError, match="under jit"):
        jax.jit(lambda traced: jamc.save_boundary(path, traced))(boundary)
    assert not path.exists()


def test_a_missing_folder_is_reported_under_the_name_given(boundary, tmp_path):
    path = tmp_path / "absent" / "put.jamc"
    with pytest.raises(FileNotFoundError) as error:
        jamc.save_boundary(path, boundary)
    assert error.value.filename == str(path)


def test_a_failed_write_leaves_the_earlier_file(boundary, path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    path.write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        jamc.save_boundary(path, boundary)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"earlier"]
