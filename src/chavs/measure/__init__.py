"""Figures taken from a solution: integrals, errors and probes."""
