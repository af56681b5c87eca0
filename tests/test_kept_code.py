"""Compiled code on disk."""

import os
import subprocess
import sys
from typing import NamedTuple

import jax
import pytest
from compiling import programs_compiled

import jamc
from jamc._core.compiling import disk, programs

KEY, MODEL = jax.random.key(0), jamc.BlackScholes(100.0, 0.04, 0.25)
METHOD = jamc.Method(paths=256, fit_paths=256)
NOTE = jamc.Contract(jamc.Pay(jamc.Spot().clip(max=100), [0.5, 1.0]))
pytestmark = [pytest.mark.unoptimised, pytest.mark.on_a_cpu]


def value(contract=NOTE):
    return float(jamc.price(KEY, contract, MODEL, method=METHOD).value)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A folder that holds the note's programs, and the note's value."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(disk, "_chosen", None)
        folder = jamc.keep_compiled_code(tmp_path_factory.mktemp("cache") / "made")
        programs.forget()
        yield folder, value()


def test_a_hit_neither_traces_nor_compiles(filled, monkeypatch, capfd):
    programs.forget()
    monkeypatch.setattr(programs, "_built", None)
    with programs_compiled() as compiled:
        assert value() == filled[1]
    assert not compiled and capfd.readouterr().err == ""


@pytest.mark.parametrize("stage", ["follow-", "follow.traced-"])
@pytest.mark.parametrize(
    "damage", [lambda x: x[:500], lambda x: b"", lambda x: x[:-9] + bytes([x[-9] ^ 1]) + x[-8:]]
)
def test_a_damaged_entry_is_made_again(filled, stage, damage):
    folder, expected = filled
    (entry,) = folder.glob(f"{stage}*")
    entry.write_bytes(damaged := damage(entry.read_bytes()))
    programs.forget()
    assert value() == expected and entry.read_bytes() != damaged


def test_a_users_class_is_never_served_stale(filled):
    def contract(scale):
        class Scaled(NamedTuple):
            def observe(self, market, schedule):
                return jamc.Observed(scale * market.spot)

        # As if its module had been edited between two processes.
        Scaled.__qualname__, globals()["Scaled"] = "Scaled", Scaled
        return jamc.Contract(jamc.Pay(Scaled(), [1.0]))

    first = value(contract(1.0))
    programs.forget()
    assert value(contract(2.0)) == pytest.approx(2 * first, rel=1e-5)


def test_other_code_or_another_processor_finds_nothing(filled, monkeypatch):
    disk.save("entry", lambda: 1)
    assert disk.load("entry", int) == 1
    monkeypatch.setattr(disk, "_environment", disk._environment.__wrapped__)
    assert disk.load("entry", int) == 1
    for module, name, other in (
        (disk, "_processor", list),
        (jax, "__version__", "0"),
        (disk, "_sources", list),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(module, name, other)
            assert disk.load("entry", int) is None


def test_the_entries_unused_longest_go_and_no_other_file_does(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_chosen", tmp_path)
    monkeypatch.setattr(disk, "MOST_BYTES", 3500)
    (other := tmp_path / "someone-elses-cache").write_bytes(bytes(5000))
    for age, name in enumerate("abc"):
        disk.save(name, lambda: bytes(1000))
        os.utime(disk._path(name), (age, age))
    assert disk.load("a", len) == 1000
    disk.save("d", lambda: bytes(1000))
    assert [name for name in "abcd" if disk.load(name, len)] == ["a", "c", "d"] and other.exists()


@pytest.mark.skipif(os.name != "posix", reason="it sets permissions")
def test_a_folder_that_others_can_write_to_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_chosen", None)
    tmp_path.chmod(0o777)
    with pytest.raises(PermissionError, match="others can write"):
        jamc.keep_compiled_code(tmp_path)
    assert disk.folder() is None


@pytest.mark.slow
def test_jaxs_own_variable_turns_it_on_for_a_program_that_calls_lapack(tmp_path):
    script = """
import sys, jax, jamc
from jamc._core.compiling import programs
if sys.argv[1] == "again":
    programs._built = None
swaption = jamc.Option(jamc.PayerSwap(0.04, 3.0, 1.0), jamc.Bermudan.at([1.0, 2.0]))
correlation = [[1.0, 0.8, 0.6], [0.8, 1.0, 0.8], [0.6, 0.8, 1.0]]
model = jamc.LiborMarket(0.04, 0.2, end=3.0, period=1.0, correlation=correlation, rank=2)
method = jamc.Method(paths=256, fit_paths=256)
print(jamc.price(jax.random.key(0), swaption, model, method=method).value)
"""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    first, again = (
        subprocess.run([sys.executable, "-c", script, turn], env=environment, capture_output=True, text=True)
        for turn in ("first", "again")
    )
    assert (again.returncode, again.stderr, again.stdout) == (0, "", first.stdout) and float(first.stdout) > 0
    assert b"lapack" in b"".join(path.read_bytes() for path in (tmp_path / "jamc").iterdir())
