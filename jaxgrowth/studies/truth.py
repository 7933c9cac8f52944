"""Which true values an estimation model's parameters can be compared with."""

import re

import numpy as np

from jaxgrowth.model.model import Model
from jaxgrowth.studies.scenario import Scenario


def truth_for(scenario: Scenario, model: Model) -> dict[str, float]:
    """A name has a truth only if it means the same in both models, or if the scenario gives one."""
    true, spec, values = scenario._found.survey.spec, model._spec, scenario.params
    same = {"Linf"}
    if spec.curve.function == true.curve.function:
        same.update(true.curve.parameters)
    if spec.family.scale == true.family.scale and bool(spec.family.tails) == bool(true.family.tails):
        same.update(true.family.parameters)
    if any(spec.fixed.get(age, values.get(age)) != values.get(age) for age in ("Amin", "Amax")):
        same -= {"Lmin", "Lmax"}
    links = model.links.items() & scenario._model.links.items()
    linked = same & {name for name, _ in links}

    def comparable(name: str) -> bool:
        """A coefficient, an SD or a correlation is on the link scale of the parameters that it names."""
        owners = re.findall(r"(?:^|(?<=^sd\()|(?<=^cor\()|(?<=^rho\()|(?<=,))(\w+)(?=[\[|,])", name)
        return name in same or (bool(owners) and linked.issuperset(set(owners) & set(true.parameters)))

    found = {name: value for name, value in values.items() if comparable(name)}
    if (
        true.curve.forms
        and true.curve.forms == spec.curve.forms
        and spec.curve.function != true.curve.function
    ):
        own = {name: np.array(values.get(name, np.nan)) for name in true.curve.parameters}
        ages = {age: np.array(spec.fixed.get(age, np.nan)) for age in ("Amin", "Amax")}
        with np.errstate(all="ignore"):
            forms = true.curve.forms(own | (true.curve.standard(own) if true.curve.standard else {}) | ages)
        found |= {name: float(value) for name, value in forms.items()}
    return found | scenario._truth
