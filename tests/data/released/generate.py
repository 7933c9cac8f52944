"""Write the other files of this folder: simulated tables, and what release 0.1.0 makes of them.

The package must be that of commit 51d9b0e. From the root of the project, with that commit unpacked in OLD:

    PYTHONPATH=OLD:tests python tests/data/released/generate.py

The files stand for those that users hold, so they are never written again, and this script refuses to.
It is kept to show how they were made. If a test of them fails, mend the package. Pin a later release in a
new folder.
"""

import contextlib
import hashlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import released
from released import FOLDER

import jaxgrowth as jg

SOURCE_DIGEST = "3abd5e988a3a2b60e00a8e0f539284c7b73e68a3f87ad1ca39de94ba2e582797"
STUDY = """replicates = 4
seed = 3

[scenarios.exact]
formulas = ["length ~ von_bertalanffy(age)"]
family = "normal_cv"
params = { Linf = 500, K = 0.3, t0 = -0.5, cv = 0.1 }
design = { n = 100, ages = [1, 2, 3, 5, 8, 12] }

[scenarios.misread]
formulas = ["length ~ von_bertalanffy(age)"]
family = "normal_cv"
params = { Linf = 500, K = 0.3, t0 = -0.5, cv = 0.1 }
design = { n = 100, ages = [1, 2, 3, 5, 8, 12], ageing_error = 0.1 }

[models.standard]
formulas = ["length ~ von_bertalanffy(age)"]
family = "normal_cv"
"""


def survey(rng, n=450):
    """There are 150 hauls, no fish in 2005, and one fish without a length."""
    site, haul, age = rng.integers(10, size=n), np.arange(n) % 150, rng.integers(1, 11, size=n)
    year, temp = rng.choice([0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11], n), rng.normal(8, 2, n).round(1)
    male, net = rng.random((2, n)) < 0.5
    first, second = rng.normal(size=(2, 10))[:, site]
    wave = np.sin(np.arange(12) / 1.5)[year]
    Linf = 500 * np.exp(-0.1 * male + 0.03 * net + 0.04 * male * net + 0.06 * first)
    median = Linf * -np.expm1(-0.3 * np.exp(0.15 * second - 0.08 * first + 0.1 * wave) * (age + 0.5))
    length = np.round(median * rng.lognormal(0, 0.06, n))
    condition = 0.08 * wave + 0.01 * (temp - 8) + 0.05 * first + rng.normal(0, 0.08, 150)[haul]
    mature = rng.logistic(size=n) < 0.03 * (length - 330 - 45 * second)
    columns = {
        "site": np.array(list("abcdefghij"))[site],
        "haul": haul + 1,
        "year": 2001 + year,
        "sex": np.where(male, "M", "F"),
        "gear": np.where(net, "net", "trawl"),
        "temp": temp,
        "age": age,
        "length": np.where(np.arange(n) == 20, np.nan, length),
        "rough": np.round(500 * -np.expm1(-0.3 * (age + 0.5)) + 12 * rng.standard_t(4, n)),
        "weight": np.round(1e-5 * length**3 * rng.lognormal(condition, 0.07), 1),
        "stage": 1 + 2 * mature + rng.integers(2, size=n),
    }
    return pd.DataFrame(columns)


def cohorts(rng, n=450):
    """Cohorts hatch on 1 March, and grow by month in ten years. Anglers keep no fish below 150."""
    year, month = np.divmod(np.arange(120), 12)
    temp = np.round(20 - 8 * np.cos(2 * np.pi * month / 12) + rng.normal(0, 2, 120), 1)
    z = (temp - temp.mean()) / temp.std(ddof=1)
    K = 0.6 * np.exp(0.4 * z + rng.normal(0, 0.15, 10)[year])
    share = -np.expm1(-K / 12) * np.exp(-1.5 * np.maximum(z - 0.4, 0))
    Linf, rows = 320 * rng.lognormal(0, 0.05, 10), []
    while len(rows) < n:
        hatch = 12 * rng.integers(9) + 2
        caught, gear = hatch + rng.geometric(0.04) + 1, rng.choice(["trawl", "angler"], p=[0.7, 0.3])
        length = round(Linf[hatch // 12] * (1 - np.prod(1 - share[hatch:caught])) * rng.normal(1, 0.06), 1)
        if caught < 120 and (gear == "trawl" or length >= 150):
            rows.append(
                (f"{2001 + year[caught]}-{month[caught] + 1:02}-01", gear, (caught - hatch) // 12, length)
            )
    environment = pd.DataFrame({"year": 2001 + year, "month": month + 1, "temp": temp})
    return pd.DataFrame(rows, columns=["date", "gear", "age", "length"]), environment


def write_tables():
    rng = np.random.default_rng(1)
    fish, (caught, environment) = survey(rng), cohorts(rng)
    lengths = fish[["age", "length"]].dropna().head(150)
    age = 1 + np.arange(12) % 3
    radii = {f"r{i}": np.where(age >= i, i + rng.normal(0, 0.1, 12), np.nan).round(2) for i in (1, 2, 3)}
    tables = {
        "survey": fish,
        "cohorts": caught,
        "environment": environment,
        # The rows have known levels, a year without fish, new levels, and missing values.
        "survey_new": {
            "site": ["a", "j", "c", "new", "b", "new", "d"],
            "haul": [1, 150, 77, 3, 999, 999, 5],
            "year": [2001, 2012, 2005, 2003, 2020, 2013, 2002],
            "sex": ["F", "M", "M", "F", "F", "M", "F"],
            "gear": ["net", "trawl", "net", "trawl", "net", "trawl", "net"],
            "temp": [8, 5.5, 12, 7, 9, 20, 8],
            "age": [1, 10, 2.5, 4, 6, 15, None],
            "length": [180, 480, 300, 340, 400, 600, None],
        },
        # The last row is of the cohort of 2010, which has no fish.
        "cohorts_new": {
            "date": ["2003-10-01", "2006-06-15", "2010-02-28", "2010-11-01"],
            "gear": ["trawl", "angler", "angler", "trawl"],
            "age": [0, 2, 7, 0],
        },
        # No fish above 500 is aged, so a key leaves some without an age.
        "lengths": lengths.assign(age=lengths.age.where((lengths.index % 4 > 0) & (lengths.length < 500))),
        "radii": {"year": 2010, "age": age, "length": 100 * age + 50 + np.arange(12), "edge": age + 0.5}
        | radii,
        "temperatures": {"site": "bay", "month": range(1, 13), "temperature": np.arange(15, 27)},
    }
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(FOLDER / f"{name}.csv", index=False)
    (FOLDER / "study.toml").write_text(STUDY)


def write_json(name, entries):
    """Each entry has a line, and numbers keep 12 digits."""
    rounded = json.loads(json.dumps(entries), parse_float=lambda text: float(f"{float(text):.12g}"))
    lines = [
        f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'))}" for key, value in rounded.items()
    ]
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_results():
    for name in released.CASES:
        settings = {"method": jg.sample, "chains": 2, "draws": 300} if name == "posterior" else {}
        result = released.estimate(name, **settings)
        assert result.usable, (name, result.message)
        result.save(FOLDER / f"{name}.fit")
        write_json(name, released.answers(name, result))


def write_study():
    """The study runs to its end, and then loses a chunk of each scenario."""
    finished = released.study(FOLDER / "study")
    tables = {"fits": finished.fits, "performance": finished.performance}
    for name in ("000-000000002", "001-000000002"):
        (FOLDER / f"study/{name}.parquet").unlink()
    tables["fits so far"] = jg.studies.load(FOLDER / "study").fits
    write_json("study", {name: released.columns(table) for name, table in tables.items()})


def write_interface():
    write_json("interface", released.interface())
    write_json("flags", released.flags())
    sample = ["sample", "survey.csv", *released.POSTERIOR[1], "--chains", "2", "--draws", "300"]
    commands = released.COMMANDS | {"sample": [*sample, "--random-effects", "--no-cache"]}
    with tempfile.TemporaryDirectory() as copy, contextlib.chdir(copy), released.quietly():
        shutil.copytree(FOLDER, copy, dirs_exist_ok=True)
        found = {name: released.printed(arguments) for name, arguments in commands.items()}
        found |= {name: make() for name, make in released.RESULTS.items()}
    write_json("keys", {name: sorted(released.keys(value)) for name, value in found.items()})


if __name__ == "__main__":
    source = b"".join(path.read_bytes() for path in sorted(Path(jg.__file__).parent.rglob("*.py")))
    if hashlib.sha256(source).hexdigest() != SOURCE_DIGEST:
        sys.exit("The package that was imported is not that of commit 51d9b0e.")
    if (FOLDER / "survey.csv").exists():
        sys.exit("The files exist, and are never written again.")
    write_tables()
    write_results()
    write_study()
    write_interface()
