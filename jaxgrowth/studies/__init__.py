"""Simulation, and studies that measure how well models recover what was simulated.

A `scenario` joins an `operating` model to a sampling `design`. A `plan` fits models to its replicates in
chunks, which `running` does here or on a cluster, and keeps in a `folder` that knows its `settings`. `study`
holds the results, and compares them with the `truth`.
"""

from jaxgrowth.studies.design import Design
from jaxgrowth.studies.running import run
from jaxgrowth.studies.scenario import Scenario
from jaxgrowth.studies.study import Study, load

__all__ = ["Design", "Scenario", "Study", "load", "run"]
