"""What can be shown of GPUs without one."""

import contextlib
import json
import re
import threading
from unittest.mock import Mock

import jax
import numpy as np
import pandas as pd
import pytest
from surveys import survey
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.batch import machine
from jaxgrowth.bayes import chains
from jaxgrowth.cli import app
from jaxgrowth.inference.fit_many import read_groups
from jaxgrowth.laplace import devices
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
    seen = []

    def record(module, name):
        program = getattr(module, name)

        def recorded(*arguments):
            seen.append((program._jitted(()), arguments))
            raise Reached

        recorded.compile = Mock()
        monkeypatch.setattr(module, name, recorded)

    for place in ((optimum, "_solve"), (optimum, "_solve_each"), (chains, "advance")):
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
    assert len(seen) == 4
    for program, arguments in seen:
        with jax.enable_x64(True):
            text = jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()
        text = re.sub(r"^#loc.*", "", text, flags=re.M)  # source locations, which name this test
        assert "f64" in text
        assert not re.search("callback|infeed|outfeed|stablehlo.send|stablehlo.recv", text)
        assert all(name.startswith("cusolver") for name in re.findall(r"custom_call @(\w+)", text))


@pytest.fixture
def cards(monkeypatch):
    """JAX prefers these devices, which claim to be GPUs of 12 GB. Their programs run on the CPU."""
    found = [Mock(platform="gpu", device_kind="card", memory_stats=lambda: {"bytes_limit": 12e9})]
    local_devices = jax.local_devices

    class DefaultDevice(threading.local):
        value = None

        @contextlib.contextmanager
        def __call__(self, device):
            before, self.value = self.value, device
            yield
            self.value = before

    stand_in = Mock(default_device=DefaultDevice())
    stand_in.local_devices = lambda backend=None: local_devices() if backend == "cpu" else found
    monkeypatch.setattr(devices, "jax", stand_in)
    monkeypatch.setattr(optimum, "on_cpu", lambda: (stand_in.default_device.value or found[0]) not in found)
    return found


@pytest.fixture
def round_trips(monkeypatch):
    """For each call of a stack's program: its number of fits, and the most evaluations that they may make."""
    seen, program = [], optimum._solve_each

    def recorded(likelihood, transform, budget):
        seen.append((len(transform.hold), budget))
        return program(likelihood, transform, budget)

    monkeypatch.setattr(optimum, "_solve_each", recorded)
    return seen


def replicates(count):
    design = jg.studies.Design(n=100, rows={"site": range(6), "length": [1, 2]})
    return jg.simulate(
        MIXED, design, params={"a": 1, "b": 3, "sigma": 0.1, "sd(a|site)": 0.4}, replicates=count
    )


def test_a_batch_on_a_gpu_takes_one_round_trip_of_bounded_steps_and_agrees_with_the_cpu(cards, round_trips):
    for count in (3, 4, 100):
        fish = replicates(count)
        found, expected = (jg.fit_many(MIXED, fish, "replicate", device=own) for own in ("gpu", "cpu"))
        assert (found.device, expected.device) == ("gpu (card)", "cpu")
        pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-4)
    # Counts of like size share a shape, and so a program.
    assert [fits for fits, _ in round_trips] == [4, 4, 128]
    assert len({budget for _, budget in round_trips}) == 1


def test_a_batch_is_shared_among_gpus_and_divided_to_fit_them(cards):
    datasets = read_groups(MIXED, replicates(60), "replicate", None, None).datasets

    def shares(*request):
        return machine.Machine("gpu", *request).schedule(datasets, np.arange(60)).plans

    cards.append(Mock(platform="gpu"))
    assert [(len(share.datasets), share.device) for share in shares()] == [(30, cards[0]), (30, cards[1])]
    # By default the tasks of one host divide half of a card between them.
    assert len(shares(None, 12_000)) == len(shares(5e-4)) > 2
    assert np.concatenate([share.datasets for share in shares(5e-4)]).tolist() == list(range(60))
    # A stack is padded to a power of two, which must fit too.
    largest = np.append(datasets.sizes[:, :2].max(axis=0), shares()[0].levels)
    each = machine._BYTES * (largest[0] + datasets.work(largest))
    assert max(len(share.datasets) for share in shares(2 * 15.5 * each / 1e9)) == 8


def test_a_named_device_overrides_the_callers_default_and_holds_for_a_profile(cards, monkeypatch):
    monkeypatch.setattr(optimum, "_solve", Mock(side_effect=Reached))
    with devices.jax.default_device(jax.local_devices()[0]), pytest.raises(Reached):
        jg.fit(MIXED, FISH, device="gpu")
    monkeypatch.setattr(devices.find_devices, "__defaults__", (np.inf, 10))
    fit = jg.fit(MIXED, FISH, device="cpu")
    assert fit.profile("b").upper.item() == pytest.approx(fit.params.upper["b"], rel=1e-3)


def test_auto_takes_a_gpu_only_for_large_work(cards, monkeypatch):
    assert devices.find_devices("auto", devices.GPU_CELLS) == cards
    for name in ("_solve", "_solve_each"):
        monkeypatch.setattr(optimum, name, Mock(side_effect=Reached))
    fit = jg.fit(MIXED, FISH)
    assert (fit.device, jg.fit_many(MIXED, FISH, "sex").device) == ("cpu", "cpu")
    assert jg.sample(MIXED, FISH, prior_only=True, draws=10).device == "cpu"
    assert np.isfinite(fit.profile("b")["upper"]).all()
    with pytest.raises(Reached):
        jg.fit(MIXED, FISH, device="gpu")
    monkeypatch.setattr(devices.find_devices, "__defaults__", (np.inf, 10))
    for call in (lambda: jg.fit(MIXED, FISH), lambda: jg.fit_many(MIXED, FISH, "sex")):
        with pytest.raises(Reached):
            call()
