import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgrowth as jg

PACKAGE = Path(jg.__file__).parent
# Each part may import those after it, and no others.
LAYERS = [
    "__main__",
    "cli",
    "report",
    "ageing",
    "analysis",
    "population",
    "studies",
    "inference",
    "prediction",
    "model",
    "datasets",
    "io",
    "curves",
    "families",
    "links",
    "laplace",
    "errors",
]
WORKFLOWS = {"ageing", "analysis", "population", "studies"}  # these know nothing of each other
UNKNOWN_TO = {
    "cli": {"jax", "numpy"},
    "prediction": {"optax"},
    "model": {"optax"},
    "io": {"jax"},
    "curves": {"pandas"},
    "families": {"pandas"},
    "links": {"pandas"},
    "laplace": {"pandas"},
}
SOURCES = [
    path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down_the_layers_and_use_no_private_library_names():
    for source in SOURCES:
        layer = source.parts[0].removesuffix(".py")
        for name in imports(PACKAGE / source):
            assert name[0] not in UNKNOWN_TO.get(layer, ()), (source, name)
            if name[0] != "jaxgrowth":
                assert not any(part.startswith("_") or part == "internal" for part in name), (source, name)
            elif len(name) > 1:
                assert LAYERS.index(name[1]) >= LAYERS.index(layer), (source, name)
                assert len({layer, name[1]} & WORKFLOWS) < 2, (source, name)


def passes_in_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    return done.returncode == 0 or pytest.fail(done.stderr)


def test_help_and_errors_in_the_arguments_do_not_import_jax():
    assert passes_in_new_process(
        "import sys; from typer.testing import CliRunner; from jaxgrowth.cli import app\n"
        "for words in ('--help', 'fit --help', 'fit', 'fit a.csv y~x --fixed K', 'key a.csv --bins x', "
        "'project'):\n    assert CliRunner().invoke(app, words.split()).exit_code == 2 * ('help' not in "
        "words), words\nassert not {'jax', 'pandas'} & set(sys.modules)"
    )


def test_importing_and_fitting_change_no_global_setting():
    assert passes_in_new_process(
        "import sys, jax; before = dict(jax.config.values); import jaxgrowth as jg;"
        "jg.fit(jg.Model('weight_g ~ allometric(length_cm)'), jg.datasets.simulate_lake_erie(100));"
        "assert before.items() <= jax.config.values.items();"
        "assert not {'numpyro', 'arviz', 'matplotlib'} & set(sys.modules)"
    )


def test_every_public_name_loads_and_is_documented():
    for name in jg.__all__:
        assert getattr(jg, name).__doc__, name
