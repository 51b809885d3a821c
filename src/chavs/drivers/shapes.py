"""The door to the shapes of cell. Each is a package with the modules `size` and `discretisation`."""

from importlib import import_module
from typing import Any

from ..case.cells import shape_of
from ..case.schema import Case


def shape_module(case: Case, name: str) -> Any:
    """Import a module of the case's shape only now, since boxes need neither DOLFINx nor PETSc."""
    return import_module(f"..{shape_of(case)}.{name}", __package__)
