"""Terms and contrasts of random formulas, against formulaic's. Saved fits depend on their names."""

import random
import re

import formulaic
import numpy as np
import pandas as pd

import jaxgrowth as jg
from jaxgrowth.model.prepared import prepare

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {name: RNG.random(40) + 1 for name in ("weight", "length", "x", "y")}
    | {name: RNG.choice(list(levels), 40) for name, levels in {"f": "pq", "g": "rst", "h": "uvw"}.items()}
)


def terms(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice("ffgghhxy")
    text = (
        terms(rng, depth - 1) + rng.choice([" + ", " + ", ":", ":", "*", "/", " - "]) + terms(rng, depth - 1)
    )
    return f"({text})" if rng.random() < 0.4 else text


def test_the_columns_are_formulaics():
    rng, compared = random.Random(0), 0
    for _ in range(150):
        text = rng.choice(["", "", "0 + x + "]) + terms(rng, 2)
        try:
            expected = formulaic.model_matrix(text, TABLE)
        except (formulaic.errors.FormulaicError, TypeError):
            continue
        if expected.shape[1]:
            prepared = prepare(jg.Model("weight ~ allometric(length)", f"b ~ {text}")._spec, TABLE, None)
            design = prepared.designs[1]
            names = [re.sub(r"\[(?:T\.)?(\w)\]", r"=\1", name) for name in expected.columns]
            assert design.names == tuple("b" if name == "Intercept" else f"b[{name}]" for name in names), text
            np.testing.assert_allclose(design.matrix[prepared.group], expected)
            compared += 1
    assert compared > 130
