"""Compiling goes on in a long process, and under any release of XLA."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrowth.laplace import compiling

LOOK = compiling.memory_maps


@pytest.mark.skipif(LOOK()[0] == 0, reason="only Linux limits a process's memory maps")
def test_programs_are_forgotten_before_the_memory_maps_run_out(monkeypatch, compiles):
    program = compiling.Tuned(lambda x: jnp.sort(x).cumsum())
    jax.clear_caches()
    program(np.ones(1))
    monkeypatch.setattr(compiling, "_MAPS", compiling._MapBudget())
    before = LOOK()[0]
    monkeypatch.setattr(compiling, "memory_maps", lambda: (LOOK()[0] - before, 120))
    used = []
    for size in range(2, 60):
        assert np.asarray(program(np.ones(size)))[-1] == size
        used.append(compiling.memory_maps()[0])
    assert np.diff(used).clip(min=0).sum() > 240
    assert max(used) < 120

    program(np.ones(2)), program(np.ones(2)), compiles()
    program(np.ones(2))
    assert compiles() == 0


def test_a_setting_that_xla_lacks_is_dropped_and_other_errors_are_raised(monkeypatch):
    lacking = ("xla_no_such_setting", True), ("xla_nor_this", 1)
    monkeypatch.setattr(compiling, "_REFUSED", set())
    assert compiling.Tuned(jnp.sum, lacking[:1])(np.ones(3)) == 3
    monkeypatch.setattr(compiling, "_SMALL", lacking + compiling.UNOPTIMISED)
    assert float(compiling.Compiled(jnp.sum, np.ones(3))(np.ones(3))) == 3
    assert set(lacking) <= compiling._REFUSED
    assert compiling._REFUSED.isdisjoint(compiling.UNOPTIMISED)
    with pytest.raises(ValueError, match="out of bounds"):
        compiling.Tuned(lambda x: x.sum(axis=3))(np.ones(3))
