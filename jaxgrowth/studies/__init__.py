"""Simulation, and studies that measure how well models recover what was simulated."""

from jaxgrowth.studies.design import Design
from jaxgrowth.studies.running import run
from jaxgrowth.studies.scenario import Scenario
from jaxgrowth.studies.study import Study, load

__all__ = ["Design", "Scenario", "Study", "load", "run"]
