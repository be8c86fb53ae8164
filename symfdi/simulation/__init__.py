"""Simulating the true plant, independently of any observer's discretisation."""

from symfdi.simulation.loop import simulate
from symfdi.simulation.result import Simulation

__all__ = ["Simulation", "simulate"]
