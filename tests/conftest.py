import gc
import os
from pathlib import Path

import jax
import pytest

from jaxgrowth.laplace.compiling import memory_maps

pytest.register_assert_rewrite("pages")

SHARED = Path(__file__).resolve().parents[2] / "shared"
# Compiling takes most of the tests' time, so XLA skips its optimisations but in these, which run for long.
OPTIMISED = {"test_sample", "test_examples", "test_reference", "test_ladder", "test_starts"}


def pytest_configure():
    """JAX 0.10 also has an older, quicker code generator. The commands that tests start keep the default."""
    gc.set_threshold(500_000, 20, 20)  # as the command line does
    if jax.__version__.startswith("0.10.") and "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = "--xla_cpu_use_fusion_emitters=false"
        jax.jit(abs)(1)
        del os.environ["XLA_FLAGS"]


@pytest.fixture(scope="module", autouse=True)
def quick_compiles(request):
    jax.config.update("jax_disable_most_optimizations", request.module.__name__ not in OPTIMISED)
    used, most = memory_maps()
    if used > most / 2:  # now, rather than amid a test that counts compiles
        jax.clear_caches()


@pytest.fixture(scope="session")
def shared():
    """The folder of real surveys and TMB's fits to them, which is not distributed with the project."""
    if not SHARED.is_dir():
        if os.environ.get("CI") == "true":
            pytest.fail(f"CI must run the tests on real data, but {SHARED} is missing")
        pytest.skip("needs the real surveys in ../shared")
    return SHARED


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def strict(float64):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture
def compiles(caplog):
    """A function that gives the number of programs compiled since it was last called."""

    def count():
        found = sum(record.getMessage().startswith("Compiling") for record in caplog.records)
        caplog.clear()
        return found

    with jax.log_compiles():
        jax.jit(lambda x: x + 1)(0)
        assert count() == 1
        yield count
