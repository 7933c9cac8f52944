import io
import json
import os
import pickle
import zipfile

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from surveys import DATA, PEERS, SIMULATED, survey

import jaxgrowth as jg

FISH = survey().rename(index="fish {}".format).replace({"site": {"a": "Åland"}})
FISH.iloc[5, FISH.columns.get_loc("age")] = np.nan
NEW = pd.DataFrame({"age": [1, 4, 9], "sex": "M", "temp": 6.5, "site": ["Åland", "new", None], "year": 2003})


@pytest.fixture(scope="module")
def fit():
    formulas = "Linf ~ sex + scale(temp) + (1|year)", "K ~ (1|site) + (1|cohort)"
    model = jg.Model(
        "length ~ von_bertalanffy(age)", *formulas, fixed={"sd(K|cohort)": 0.01}, pinned={"year": [2002]}
    )
    return jg.fit(model, FISH)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "growth.fit")
    return tmp_path / "growth.fit"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            if content is not None:
                archive.writestr(member, content)


def edit_manifest(path, **changes):
    rewrite(path, "manifest.json", lambda text: json.dumps(json.loads(text) | changes))


def test_a_loaded_fit_is_identical(fit, saved):
    loaded = jg.load(saved)
    loaded.save(saved)
    for copy in (loaded, jg.load(str(saved))):
        assert copy.summary(random_effects=True) == fit.summary(random_effects=True)
        assert copy.to_dict() == fit.to_dict()
        for result in (
            lambda f: f.predict(NEW, interval="prediction"),
            lambda f: f.predict(),
            lambda f: f.residuals(),
            lambda f: f.covariance,
        ):
            pd.testing.assert_frame_equal(result(copy), result(fit), check_exact=True)
    table = jg.compare([fit, loaded], folds=2)
    assert table.mse["M1"] == table.mse["M2"]


def test_a_version_1_file_still_opens():
    """It holds the model that glmmTMB fitted as `slopes`. Never write it again."""
    loaded, peer = jg.load(DATA / "version1.fit"), PEERS["slopes"]
    assert (loaded.status, loaded.n) == ("converged", 600)
    assert loaded.loglik == pytest.approx(peer["loglik"], abs=1e-3)
    np.testing.assert_allclose(loaded.random_effects.estimate, peer["effects"], atol=2e-4)
    np.testing.assert_allclose(loaded.residuals().observed, SIMULATED.weight)
    predicted = loaded.predict(SIMULATED.head())
    np.testing.assert_allclose(np.log(predicted.estimate), peer["fitted"], atol=1e-4)
    np.testing.assert_allclose(predicted.se / predicted.estimate, peer["fitted_se"], rtol=0.01)


def test_a_version_1_posterior_still_opens():
    """It is of simulated cohorts, with a size limit and these temperatures. Never write it again."""
    loaded, temp = jg.load(DATA / "version1_posterior.fit"), np.array([3, 5, 4, 6, 2, 5, 3, 4])
    draws = loaded.draws
    K = draws[["K"]].to_numpy() * np.exp(draws[["K[temp]"]].to_numpy() * (temp - 4) / temp.std(ddof=1))
    expected = draws.Linf * -np.expm1(-K[:, 1:4] @ [1, 1, 0.5])
    found = loaded.predict(pd.DataFrame({"age": [2], "date": 2003.5})).iloc[0]
    assert (found.estimate, found.se) == pytest.approx((expected.mean(), expected.std()))
    assert (loaded.status, draws.shape) == ("converged", (400, 7))
    assert draws.limit_below.max() < loaded.residuals().observed.min()


def test_a_fit_that_failed_keeps_its_reason(tmp_path):
    with pytest.warns(jg.FitWarning):
        failed = jg.fit(jg.Model("weight ~ allometric(length)", "a ~ (1|site)"), FISH.head(3))
    failed.save(tmp_path / "failed.fit")
    assert jg.load(tmp_path / "failed.fit").to_dict() == failed.to_dict()


def test_your_own_curve_must_be_passed_again(tmp_path):
    def root(age, level):
        return level * jnp.sqrt(age)

    own, path = jg.fit(jg.Model("length ~ root(age)", curve=root), FISH), tmp_path / "own.fit"
    own.save(path)
    assert jg.load(path, curve=root).predict(NEW).equals(own.predict(NEW))
    with pytest.raises(jg.ModelError, match="pass the function as curve="):
        jg.load(path)
    with pytest.raises(jg.ModelError, match="not the function"):
        jg.load(path, curve=lambda age, level: level * age)


def pickled(_):
    content = io.BytesIO()
    np.save(content, np.array([{}], dtype=object))
    return content.getvalue()


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), "damaged or incomplete"),
        (lambda path: path.write_bytes(b""), "not a saved jaxgrowth fit"),
        (lambda path: path.write_text("age,length"), "not a saved jaxgrowth fit"),
        (lambda path: path.unlink(), "Cannot read"),
        (lambda path: edit_manifest(path, version=3), "format 3, from a newer jaxgrowth"),
        (lambda path: edit_manifest(path, formulas=["length ~ gompertz(age)"]), "damaged"),
        (lambda path: edit_manifest(path, formulas=["length ~ von_bertalanffy(exit(1))"]), "cannot be used"),
        (lambda path: rewrite(path, "values.npy", lambda _: None), "lacks 'values'"),
        (lambda path: rewrite(path, "values.npy", pickled), "damaged"),
    ],
)
def test_a_spoilt_file_gets_a_clear_error(saved, spoil, text):
    spoil(saved)
    with pytest.raises(jg.DataError, match=text):
        jg.load(saved)


def test_no_changed_byte_changes_a_result_unnoticed(fit, saved):
    content, refused = saved.read_bytes(), 0
    for place in np.linspace(0, len(content) - 1, 150).astype(int):
        saved.write_bytes(content[:place] + bytes([content[place] ^ 0x11]) + content[place + 1 :])
        try:
            assert jg.load(saved).predict().equals(fit.predict())
        except jg.DataError:
            refused += 1
    assert refused > 100


def test_a_failed_save_leaves_the_old_file_whole(fit, saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    saved.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(jg.DataError, match="No space left"):
        fit.save(saved)
    assert saved.read_text() == "old"
    assert list(saved.parent.iterdir()) == [saved]


def test_a_bound_problems_functions_can_be_pickled():
    fish = jg.datasets.simulate_lake_erie(200)
    problem = jg.Model("length_cm ~ von_bertalanffy(age)").bind(fish)
    curve = pickle.loads(pickle.dumps(problem.curve))
    assert curve(problem.start, 3.0) == problem.curve(problem.start, 3.0)
