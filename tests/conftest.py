import gc
import os
from pathlib import Path

import jax
import pytest

from jaxgrowth.laplace.compiling import memory_maps

pytest.register_assert_rewrite("pages")

SHARED = Path(__file__).resolve().parents[2] / "shared"
# The longest files start first, so that the workers end together.
LONGEST = [
    "test_examples",
    "test_catalogue",
    "test_sample",
    "test_fit_many",
    "test_studies",
    "test_docs",
    "test_keys",
    "test_large_groupings",
    "test_stepped",
    "test_install",
    "test_at_age",
    "test_devices",
]
# JAX 0.10 also has an older, quicker code generator.
QUICK_FLAGS = "--xla_cpu_use_fusion_emitters=false" if jax.__version__.startswith("0.10.") else ""


def pytest_configure():
    gc.set_threshold(500_000, 20, 20)  # as the command line does
    if "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = QUICK_FLAGS
        jax.jit(abs)(1)
        del os.environ["XLA_FLAGS"]


def pytest_collection_modifyitems(items):
    """The test that makes JAX forget its programs comes last, when no other needs them."""
    places = {name: i - len(LONGEST) for i, name in enumerate(LONGEST)} | {"test_compiling": 1}
    items.sort(key=lambda item: places.get(item.path.stem, 0))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most programs take longer to compile than to run, so XLA optimises only where a test is so marked."""
    jax.config.update("jax_disable_most_optimizations", not item.get_closest_marker("optimised"))


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    used, most = memory_maps()
    if used > most / 2:  # now, rather than amid a test that counts compiles
        jax.clear_caches()


@pytest.fixture
def quick_processes(monkeypatch):
    """The processes that a test starts compile as the tests do. Without this they have a user's settings."""
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    monkeypatch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", QUICK_FLAGS))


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
def jax_log(caplog):
    """What JAX traces and compiles. `jax.log_compiles()` would miss the threads of batches and chains."""
    jax.config.update("jax_log_compiles", True)
    yield caplog
    jax.config.update("jax_log_compiles", False)


@pytest.fixture
def compiles(jax_log):
    """A function that gives the number of programs compiled since it was last called."""

    def count():
        found = sum(record.getMessage().startswith("Compiling") for record in jax_log.records)
        jax_log.clear()
        return found

    jax.jit(lambda x: x + 1)(0)
    assert count() == 1
    return count
