"""Which true values an estimation model's parameters can be compared with."""

import re

import numpy as np

from jaxgrowth.formula.parsing import Linear
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels, as_labels, find
from jaxgrowth.model.model import Model
from jaxgrowth.studies.scenario import Scenario


def truth_for(scenario: Scenario, model: Model) -> dict[str, float]:
    """A name has a truth only if it means the same in both models, or if the scenario gives one."""
    true, spec, values = scenario._found.prepared.spec, model._spec, scenario.params
    same, shifted = {"Linf"}, _inputs(spec) != _inputs(true)
    if spec.curve.function == true.curve.function and not shifted:
        same.update(true.curve.parameters)
    if (spec.family.scale, spec.family.shape_parameter) == (true.family.scale, true.family.shape_parameter):
        same.update(true.family.parameter_names())
    ages = spec.reference_ages(scenario._inputs[0].min(), scenario._inputs[0].max())
    if any(values.get(name) != age for name, age in ages.items()):
        same -= {"Lmin", "Lmax"}
    links = model.links.items() & scenario._model.links.items()
    linked, terms = same & {name for name, _ in links}, _fixed_terms(spec)
    unanchored = {f.parameter for f in true.fish_formulas if not _has_first_levels(scenario, f.fixed)}
    # An intercept stands for the first levels and for covariates at zero, so it depends on the other terms.
    moved = unanchored | {name for name, own in _fixed_terms(true).items() if own - terms.get(name, set())}

    kinds = {(f.parameter, term.grouping): term.kind for f in spec.formulas for term in f.random}
    other_sds = {
        own.sd_name
        for own in scenario._found.prepared.components
        if not own.source.kind.same_sd(kinds.get((own.parameter, own.grouping), own.source.kind))
    }

    def comparable(name: str) -> bool:
        """A coefficient, an SD or a correlation is on the link scale of the parameters that it names."""
        owners = re.findall(r"(?:^|(?<=^sd\()|(?<=^cor\()|(?<=^rho\()|(?<=,))(\w+)(?=[\[|,])", name)
        rebased = name.partition("[")[0] in moved or ("=" in name and unanchored.intersection(owners))
        if rebased or name in other_sds:
            return False
        return name in same or (bool(owners) and linked.issuperset(set(owners) & set(true.parameters)))

    found = {name: value for name, value in values.items() if comparable(name)}
    if true.curve.forms and true.curve.forms == spec.curve.forms and not shifted:
        own = {n: np.array(np.nan if n in moved else values.get(n, np.nan)) for n in true.curve.parameters}
        with np.errstate(all="ignore"):
            forms = true.curve.forms(own | (true.curve.standard(own) if true.curve.standard else {}) | ages)
        implied = {n: float(forms[n]) for n in spec.curve.parameters if np.isfinite(forms.get(n, np.nan))}
        found = implied | found
    return found | scenario._truth


def _fixed_terms(spec: Specification) -> dict[str, set[frozenset]]:
    return {formula.parameter: set(map(frozenset, formula.fixed.terms)) for formula in spec.formulas}


def _inputs(spec: Specification) -> list[str]:
    """The arithmetic of the curve's inputs. A plain column may stand for another, as true_age for age."""
    return ["" if given.bare else given.label for given in spec.inputs]


def _has_first_levels(scenario: Scenario, linear: Linear) -> bool:
    known = scenario._found.prepared.groups.factors
    return all(
        values.levels[0] in as_labels(find(scenario._frame, factor.label)).levels
        for factor in linear.factors
        if isinstance(values := known[factor], Labels)
    )
