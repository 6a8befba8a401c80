"""Guaranteed bounds for equations, and for sensors that are nonlinear or periodic: a union of polytopes."""
