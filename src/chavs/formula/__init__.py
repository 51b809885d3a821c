"""Formulas: parsing, exact derivatives, and evaluation on arrays."""
