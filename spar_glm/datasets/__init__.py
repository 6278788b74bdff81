"""Wide data to try the method on: simulated with a known truth, and three real sets."""

from ._loaders import load_darwin, load_dlbcl, load_ftir
from ._simulation import Simulation, simulate

__all__ = ["Simulation", "load_darwin", "load_dlbcl", "load_ftir", "simulate"]
