import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgrowth as jg
from jaxgrowth.families.catalogue import FAMILIES
from jaxgrowth.observation.catalogue import OBSERVATIONS
from jaxgrowth.terms.catalogue import TERMS

PACKAGE = Path(jg.__file__).parent
# Each part may import those in later rows. Those in one row know nothing of each other.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["report"],
    ["ageing", "analysis", "population", "studies"],
    ["inference"],
    ["batch", "bayes"],
    ["mle"],
    ["results"],
    ["model"],
    ["data"],
    ["formula"],
    ["datasets"],
    ["observation"],
    ["curves", "families", "terms", "environment"],
    ["laplace", "io"],
    ["links"],
    ["arrays", "errors", "gpu_memory"],
]
DEPTH = {part: depth for depth, row in enumerate(LAYERS) for part in row}
UNKNOWN_TO = {
    "cli": {"jax", "numpy"},
    "results": {"optax"},
    "model": {"optax"},
    "io": {"jax"},
    "curves": {"pandas"},
    "families": {"pandas"},
    "links": {"pandas"},
    "laplace": {"pandas"},
}
SOURCES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((*node.module.split("."), alias.name) for alias in node.names)


def own_imports(tree):
    """The package's files that it imports, even for types alone."""
    for first, *name in imports(tree):
        candidates = [tuple(name), (*name, "__init__"), tuple(name[:-1]), (*name[:-1], "__init__")]
        if first == "jaxgrowth":
            yield from [source for source in candidates if source in SOURCES][:1]


def test_imports_point_down_the_layers_and_use_no_private_library_names():
    for source, tree in SOURCES.items():
        for name in imports(tree):
            assert name[0] not in UNKNOWN_TO.get(source[0], ()), (source, name)
            if name[0] != "jaxgrowth":
                assert not any(part.startswith("_") or part == "internal" for part in name), (source, name)
        for other in own_imports(tree):
            assert other[0] == source[0] or DEPTH[other[0]] > DEPTH[source[0]], (source, other)


def test_no_imports_form_a_circle():
    graph = {source: set(own_imports(tree)) for source, tree in SOURCES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_only_the_command_line_puts_off_importing_the_package():
    """It does so to answer --help without JAX. Anywhere else, an import in a function could hide a circle."""
    for source, tree in SOURCES.items():
        functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
        assert source[0] == "cli" or not [name for node in functions for name in own_imports(node)], source


def test_each_package_says_how_its_files_fit_together_and_has_its_tests():
    for package in {source[0] for source in SOURCES if len(source) > 1}:
        files = {source[1] for source in SOURCES if source[0] == package} - {"__init__"}
        named = set(re.findall(r"`(\w+)`", ast.get_docstring(SOURCES[package, "__init__"])))
        assert len(named & files) >= min(3, len(files)), package
        assert list((Path(__file__).parent / package).glob("test_*.py")), package


def test_no_code_outside_a_part_asks_which_kind_it_is():
    parts = [*FAMILIES.values(), *TERMS, *OBSERVATIONS.values()]
    words = {*FAMILIES, *(term.keyword for term in TERMS if term.keyword), *(part.__name__ for part in parts)}
    for source, tree in SOURCES.items():
        questions = (
            node
            for node in ast.walk(tree)
            if isinstance(node, ast.Compare)
            or getattr(getattr(node, "func", None), "id", "") in ("isinstance", "issubclass")
        )
        asked = {getattr(n, "value", getattr(n, "id", None)) for node in questions for n in ast.walk(node)}
        assert not asked & words or source == ("report", "checks"), source  # Its "normal" is a Q-Q plot.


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
        "jg.fit(jg.Model('weight_g ~ allometric(length_cm)', 'b ~ sex'),"
        " jg.datasets.simulate_lake_erie(100)).summary();"
        "assert before.items() <= jax.config.values.items();"
        "assert not {'numpyro', 'arviz', 'matplotlib', 'equinox', 'scipy.stats', 'scipy.sparse',"
        " 'scipy.linalg'}"
        " & set(sys.modules)"
    )


def test_every_public_name_loads_and_is_documented():
    for name in jg.__all__:
        assert getattr(jg, name).__doc__, name
