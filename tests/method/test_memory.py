"""A slab's arrays are freed when it is done, without waiting for the garbage collector."""

import gc

import pytest
from support import SMALL

from chavs.method import Slab

ELASTIC = {"elasticity": {"moduli": {"E": 1, "nu": 0.3}, "eigenstrain": "0.01 * u"}}


@pytest.mark.both_shapes
@pytest.mark.parametrize("changes", [{"model.D": "1 + u^2"}, ELASTIC, {"flow": {"viscosity": 1}}])
def test_no_slab_outlives_its_step(solve, changes):
    gc.collect()
    gc.disable()
    try:
        before = sum(type(item) is Slab for item in gc.get_objects())
        solve(SMALL, changes | {"time": {"end": 0.005, "slabs": 5}, "output.times": 1})
        assert sum(type(item) is Slab for item in gc.get_objects()) - before < 5
    finally:
        gc.enable()
