"""Optimal control: the best course of some parameters over time, and what each strategy buys."""

from fracepi.planning.optimal_control import optimize
from fracepi.planning.plan import Plan
from fracepi.planning.plans import Plans
