"""Batches and bootstraps on a Dask cluster give what they give without one."""

import contextlib
import functools
import importlib
import json
import os
import pickle
import signal
import threading
from unittest.mock import Mock

import jax
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from surveys import survey
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.batch import bootstrap, chunks
from jaxgrowth.batch.machine import Machine
from jaxgrowth.cli import app
from jaxgrowth.inference import fit_many
from jaxgrowth.laplace.devices import find_devices
from jaxgrowth.studies import Design, Scenario

WEIGHT = "weight ~ allometric(length)"
PLAIN = jg.Model(WEIGHT)
pytestmark = pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")


def lakes():
    """Lakes 1 and 2 lack the first site, 3 and 4 the females, and 5 all ages but one. Lake 7 is unweighed."""
    filters = {1: "site != 'a'", 2: "site > 'b'", 3: "sex == 'M'", 4: "sex == 'M'", 5: "age == 3"}
    sizes = {3: 12, 4: 12, 6: 2}
    parts = [survey(g, sizes.get(g, 90)).query(filters.get(g, "age > 0")).assign(lake=g) for g in range(9)]
    fish = pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)
    return fish.assign(weight=fish.weight.where(fish.lake != 7), temp=fish.temp + fish.lake)


FISH = lakes()


@contextlib.contextmanager
def local_client(folder, **options):
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(**settings, **options, scheduler_kwargs=scheduler, local_directory=folder) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Its worker is a thread, which shares this process's programs. All that it is sent is still pickled."""
    with local_client(tmp_path_factory.mktemp("dask"), n_workers=1, processes=False) as client:
        yield client


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4, atol=1e-7)


def watch_progress(monkeypatch, module, advance):
    monkeypatch.setattr(module, "progress_bar", lambda *_, **__: contextlib.nullcontext(advance))


MODELS = {
    "levels and centring": jg.Model(WEIGHT, "a ~ sex + site", "b ~ scale(temp)"),
    "a fixed coefficient": jg.Model(WEIGHT, "a ~ sex", fixed={"a[sex=M]": 0.0}),
    "pinned levels": jg.Model(WEIGHT, "a ~ (1|site)", pinned={"site": ["a"]}),
    "a gear's limit": jg.Model(WEIGHT, truncation={"by": "sex", "below": {"F": "estimate"}}),
}


@pytest.mark.parametrize("name", MODELS)
def test_chunks_that_lack_a_level_give_the_results_of_the_whole_table(name, client):
    found, expected = (jg.fit_many(MODELS[name], FISH, "lake", client=own) for own in (client, None))
    assert_same(found.table, expected.table)
    assert_same(found.params, expected.params)
    assert (found.notes, found.warnings, found.device) == (expected.notes, expected.warnings, expected.device)
    assert 3 <= found.usable.sum() < len(found)
    assert found.table.loglik[0] == pytest.approx(jg.fit(MODELS[name], FISH[FISH.lake == 0]).loglik)


def test_each_group_of_a_chunk_that_cannot_be_read_has_the_error_of_its_own_fit():
    model, fish = MODELS["pinned levels"], FISH[FISH.lake.isin([1, 2])]
    datasets = fit_many.read_groups(model._with(pinned=None), fish, "lake", None, None).datasets
    chunk, whole = chunks.Chunk(datasets.frame, datasets.dataset), chunks.Whole(datasets.names, ())
    found = chunks.fit_chunk(model._spec, whole, chunk, Machine("cpu"))
    for (_, own), message, n in zip(fish.groupby("lake"), found.message, found.n, strict=True):
        with pytest.raises(jg.DataError) as error:
            jg.fit(model, own)
        assert (message, n) == (str(error.value), len(own))
    assert found.message[0] != found.message[1]


def test_a_task_holds_only_its_own_rows_and_progress_counts_every_group(client, monkeypatch):
    fish = pd.concat([survey(g, 500).assign(lake=g) for g in range(16)], ignore_index=True)
    model, submit, advance = jg.Model(WEIGHT, "b ~ center(temp)"), Mock(wraps=client.submit), Mock()
    monkeypatch.setattr(client, "submit", submit)
    watch_progress(monkeypatch, fit_many, advance)
    jg.fit_many(model, fish, "lake", client=client)
    shared, *tasks = (call.args[-1] for call in submit.call_args_list)
    assert [len(pickle.loads(task)[1].dataset) for task in tasks] == [500] * 16
    assert max(map(len, [shared, *tasks])) < 8 * len(fish) / 2  # half of one column of the table
    assert [call.args[0] for call in advance.call_args_list] == [1] * 16


@pytest.mark.parametrize("method", ["cases", "clusters", "parametric"])
def test_the_bootstrap_gives_the_same_replicates(method, client, monkeypatch):
    fish = survey(n=120)
    fish["sex"] = np.where(fish.index < 2, "F", np.where(fish.index % 2, "M", "U"))  # F is often not drawn.
    fit, by = jg.fit(jg.Model(WEIGHT, "a ~ sex"), fish), fish.age if method == "clusters" else None
    watch_progress(monkeypatch, bootstrap, advance := Mock())
    found = fit.bootstrap(16, method=method, by=by, seed=1, client=client)
    assert sum(call.args[0] for call in advance.call_args_list) == 16
    expected = fit.bootstrap(16, method=method, by=by, seed=1)
    assert_same(found.replicates, expected.replicates)
    assert_same(found.params, expected.params)
    assert (found.n_failed > 0) == (method != "parametric")


def test_the_command_takes_a_scheduler(client, tmp_path):
    FISH.to_csv(tmp_path / "fish.csv")
    command = ["fit", str(tmp_path / "fish.csv"), WEIGHT, "--json", "--no-cache"]
    on_cluster = ["--scheduler", client.scheduler.address]
    found, expected = (
        pd.json_normalize(
            json.loads(CliRunner().invoke(app, [*command, "--by", "sex", *own]).stdout)["groups"]
        )
        for own in (on_cluster, [])
    )
    assert_same(found, expected)
    for arguments, message in ((on_cluster, "--by"), (["--by", "sex", "--scheduler", ""], "address")):
        refused = CliRunner().invoke(app, [*command, *arguments])
        assert (refused.exit_code, message in refused.stderr) == (2, True)


def test_bad_arguments_are_refused(client):
    fit, lock = jg.fit(PLAIN, FISH), threading.Lock()
    for call in (functools.partial(jg.fit_many, PLAIN, FISH, "lake"), fit.bootstrap):
        with pytest.raises(jg.ModelError, match="a Dask Client or a scheduler's address, not 4"):
            call(client=4)
        with pytest.raises(jg.ModelError, match="the choices are"):
            call(client=client, device="tpu")
    with pytest.raises(jg.ModelError, match="memory must be"):
        jg.fit_many(PLAIN, FISH, "lake", client=client, memory=0)
    locked = jg.Model("length ~ line(age)", curve=lambda age, slope: slope * age + lock.locked())
    with pytest.raises(jg.ModelError, match="cannot be sent to the cluster"):
        jg.fit_many(locked, FISH, "lake", client=client)
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(jg.ModelError, match="has been closed"):
        fit.bootstrap(client=closed)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
def test_the_device_is_the_workers(client, monkeypatch):
    with pytest.raises(jg.ModelError, match="JAX finds none"):
        jg.fit_many(PLAIN, FISH, "lake", client=client, device="gpu")
    caller = threading.current_thread()

    def as_if_only_workers_had_a_gpu(device, *size):
        return find_devices(device if threading.current_thread() is caller else "cpu", *size)

    monkeypatch.setattr("jaxgrowth.batch.machine.find_devices", as_if_only_workers_had_a_gpu)
    fit = jg.fit_many(PLAIN, FISH, "sex", client=client, device="gpu")["F"]
    assert fit.bootstrap(2, client=client, device="gpu").n_failed == 0


def test_workers_that_die_and_users_curves(tmp_path, monkeypatch, quick_processes):
    """The workers are processes, and starting them is slow, so one cluster serves all these checks."""
    (tmp_path / "my_curves.py").write_text(
        "BREAK = 5.0\ndef line(age, slope): return slope * (age + (age > BREAK))"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module, known = importlib.import_module("my_curves"), {"shift": 1.0}
    closure = jg.Model("length ~ line(age)", curve=lambda age, slope: slope * (age + known["shift"]))
    fish = pd.concat([survey(g, 40).assign(lake=g) for g in range(16)], ignore_index=True)
    with local_client(tmp_path / "dask", n_workers=1) as client:
        killed = []

        def kill_once(_):
            if not killed:
                killed.extend(client.run(os.getpid).values())
                os.kill(killed[0], signal.SIGKILL)

        with monkeypatch.context() as patched:
            watch_progress(patched, fit_many, kill_once)
            found = jg.fit_many(closure, fish, "lake", client=client)
        assert_same(found.table, jg.fit_many(closure, fish, "lake").table)
        client.wait_for_workers(1)
        assert set(killed).isdisjoint(client.run(os.getpid).values())

        known["shift"] = 3.0
        fit, x = jg.fit(closure, fish), fish.age + 3
        slopes = jg.fit_many(closure, fish.assign(lake=0), "lake", client=client).table.slope
        assert slopes[0] == pytest.approx(x @ fish.length / (x @ x))
        assert_same(fit.bootstrap(4, client=client).replicates, fit.bootstrap(4).replicates)

        module.BREAK, imported = 8.0, jg.Model("length ~ line(age)", curve=module.line)
        scenario = Scenario(imported, Design(n=20, ages=[1, 2]), params={"slope": 9, "sigma": 1})
        for call in (
            functools.partial(jg.fit_many, imported, fish, "lake"),
            functools.partial(jg.studies.run, {"s": scenario}, {"m": imported}, 2),
        ):
            with pytest.raises(jg.ModelError, match="gives other values on a worker"):
                call(client=client)
