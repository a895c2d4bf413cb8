"""Evoked responses from known sources."""

from ._evoked import Simulation, simulate_evoked

__all__ = ["Simulation", "simulate_evoked"]
