import os
from pathlib import Path

import jax
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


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
