"""What a process keeps, and leaves behind: the cache on disk, and the threads of BLAS."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from jaxgrowth.laplace.devices import one_blas_thread

COMPILE = """
import jax, jaxgrowth as jg
jg.enable_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
for name in ("sin", "cos", "tanh"):
    jax.jit(getattr(jax.lax, name))(1.0)
"""


def test_damaged_entries_of_the_cache_are_replaced_and_whole_ones_kept(tmp_path):
    def compile_in_a_new_process():
        environment = os.environ | {"JAXGROWTH_CACHE": str(tmp_path)}
        done = subprocess.run(
            [sys.executable, "-c", COMPILE], env=environment, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")

    compile_in_a_new_process()
    cut, empty, whole = sorted(tmp_path.glob("*-cache"))
    half, written = cut.read_bytes()[: cut.stat().st_size // 2], whole.stat().st_mtime_ns
    cut.write_bytes(half)
    empty.write_bytes(b"")
    (tmp_path / "survey-cache").write_text("not a program")
    compile_in_a_new_process()
    assert cut.stat().st_size > len(half)
    assert empty.stat().st_size > 0
    assert whole.stat().st_mtime_ns == written
    assert (tmp_path / "survey-cache").exists()


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


def limit_from_a_passing_thread(count):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(threadpoolctl.threadpool_limits, count, "blas").result()


def test_blas_is_left_as_it_was_found_when_the_first_thread_in_is_not_the_last_out():
    limit = one_blas_thread(True)
    original = limit_from_a_passing_thread(2)
    try:
        if blas_threads() != {2}:
            pytest.skip("needs a BLAS whose threads are set for the whole process")
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
            for thread, step in (
                (first, limit.__enter__),
                (second, limit.__enter__),
                (first, limit.__exit__),
            ):
                thread.submit(step).result()
                assert blas_threads() == {1}
            second.submit(limit.__exit__).result()
            assert blas_threads() == {2}
            # Other threads are free to set limits of their own.
            with threadpoolctl.threadpool_limits(1, "blas"):
                assert blas_threads() == {1}
    finally:
        with ThreadPoolExecutor(1) as thread:
            thread.submit(original.restore_original_limits).result()
