"""What can be shown of GPUs without one, and sharding across forced CPU devices."""

import io
import json
import os
import re
import subprocess
import sys
from unittest.mock import Mock

import jax
import pandas as pd
import pytest
from surveys import survey
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.batch import machine, programs
from jaxgrowth.bayes import chains
from jaxgrowth.cli import app
from jaxgrowth.mle import optimum

FISH = survey()
PLAIN, MIXED = (
    jg.Model("weight ~ allometric(length)"),
    jg.Model("weight ~ allometric(length)", "a ~ (1|site)"),
)
no_gpu = pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")


@no_gpu
def test_a_missing_gpu_is_an_error_with_the_install_command(tmp_path):
    scenario = jg.studies.Scenario(fit := jg.fit(PLAIN, FISH, device="cpu"))
    assert fit.device == "cpu"
    for call in (
        lambda device: jg.fit(PLAIN, FISH, device=device),
        lambda device: jg.sample(PLAIN, FISH, device=device),
        lambda device: jg.fit_many(PLAIN, FISH, "site", device=device),
        lambda device: fit.bootstrap(device=device),
        lambda device: jg.studies.run({"s": scenario}, {"m": PLAIN}, 1, device=device),
    ):
        with pytest.raises(jg.ModelError, match=re.escape('pip install "jaxgrowth[cuda13]"')):
            call("gpu")
        with pytest.raises(jg.ModelError, match="the choices are"):
            call("tpu")
    FISH.to_csv(tmp_path / "fish.csv")
    for command in ("fit", "sample", "compare"):
        arguments = [command, str(tmp_path / "fish.csv"), PLAIN.formulas[0], "--device", "gpu", "--no-cache"]
        result = CliRunner().invoke(app, arguments)
        assert (result.exit_code, result.stdout) == (2, "")
        assert "jaxgrowth[cuda12]" in result.stderr


@no_gpu
def test_the_list_of_devices():
    assert re.search(r"cpu:0.*No GPU was found", CliRunner().invoke(app, ["devices"]).stdout, re.S)
    assert (
        json.loads(CliRunner().invoke(app, ["devices", "--json"]).stdout)["devices"][0]["platform"] == "cpu"
    )


class Reached(Exception):
    """A call has come to its last program, which need not be compiled for the CPU."""


def test_every_program_lowers_for_cuda_without_host_callbacks(monkeypatch):
    seen = {}

    def record(module, name):
        program = getattr(module, name)

        def recorded(*arguments):
            batched = arguments[0] if name == "vectorised" else None
            seen[module.__name__, batched] = getattr(program, "plain", program), arguments
            if batched and batched.function in (programs._shortlist, programs._improve):
                return program(*arguments)
            raise Reached

        recorded.lower = Mock()
        monkeypatch.setattr(module, name, recorded)

    for place in ((optimum, "_solve"), (machine, "vectorised"), (chains, "_chunk")):
        record(*place)
    monkeypatch.setattr(optimum, "on_cpu", lambda: False)
    for call in (
        lambda: jg.fit(MIXED, FISH),
        lambda: jg.fit_many(PLAIN, FISH, "sex"),
        lambda: jg.fit_many(MIXED, FISH, "sex"),
        lambda: jg.sample(MIXED, FISH, chains=2, draws=10, warmup=0, vectorise=True),
    ):
        with pytest.raises(Reached):
            call()
    assert len(seen) == 6
    for program, arguments in seen.values():
        with jax.enable_x64(True):
            text = jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()
        text = re.sub(r"^#loc.*", "", text, flags=re.M)  # source locations, which name this test
        assert "f64" in text
        assert not re.search("callback|infeed|outfeed|stablehlo.send|stablehlo.recv", text)
        assert all(name.startswith("cusolver") for name in re.findall(r"custom_call @(\w+)", text))


SHARDED = """
import sys, jax, jaxgrowth as jg
from jaxgrowth.batch import machine

def checked(*arguments, program=machine.vectorised):
    result = program(*arguments)
    assert len(jax.tree.leaves(result)[0].sharding.device_set) == 3
    return result

machine.vectorised, model = checked, jg.Model("weight ~ allometric(length)", "a ~ (1|site)")
fish = jg.simulate(model, jg.studies.Design(n=100, rows={rows}), params={params}, replicates=150)
fits = jg.fit_many(model, fish, "replicate")
assert fits.device == "cpu (3 devices)"
fits.table.to_csv(sys.stdout, index=False)
"""


def test_several_devices_give_the_same_data_and_fits(quick_processes):
    rows, params = {"site": range(6), "length": [1, 2]}, {"a": 1, "b": 3, "sigma": 0.1, "sd(a|site)": 0.2}
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", SHARDED.format(rows=rows, params=params)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    fish = jg.simulate(MIXED, jg.studies.Design(n=100, rows=rows), params=params, replicates=150)
    found = pd.read_csv(io.StringIO(done.stdout), keep_default_na=False)
    pd.testing.assert_frame_equal(found, jg.fit_many(MIXED, fish, "replicate").table, check_dtype=False)
