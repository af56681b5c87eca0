"""A process that compiles many programs stays under the system's limit on memory mappings."""

import sys

import jax
import pytest
from compiling import programs_compiled

import jamc
from jamc._core.compiling import programs

MODEL, METHOD = jamc.BlackScholes(36.0, 0.06, 0.2), jamc.Method(paths=256, fit_paths=256)


def value(dates):
    option = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, dates))
    return float(jamc.price(jax.random.key(0), option, MODEL, method=METHOD).value)


@pytest.mark.slow
@pytest.mark.on_a_cpu
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the limit")
def test_old_programs_of_jamc_alone_make_room_for_a_new_one(tmp_path, monkeypatch):
    (someone_elses := jax.jit(lambda x: x + 1))(1.0)
    programs.forget()
    before, first = programs.count_mappings(), value(2)
    one_price = programs.count_mappings() - before
    (limit := tmp_path / "limit").write_text(str(before + programs._MAPPINGS_TO_SPARE + one_price))
    monkeypatch.setattr(programs, "_MAPPING_LIMIT", limit)
    assert min(map(value, range(3, 12))) > 0 and programs.count_mappings() - before < 2 * one_price
    with programs_compiled() as compiled:
        someone_elses(1.0)
    assert value(2) == first and not compiled
