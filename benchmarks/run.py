"""Run the named benchmarks, or all. Tables and plots go to results/benchmark/."""

import sys

import blend
import elasticity
import fields
import flow
import graded
import growth
import kernels
import large
import measure
import schemes
import speed
import stepping
import tetrahedra
import tracking
import unknowns

PARTS = {"speed": speed.main, "stepping": stepping.main, "large": large.main, "blend": blend.main}
PARTS |= {"schemes": schemes.main, "fields": fields.main, "tracking": tracking.main}
PARTS |= {"unknowns": unknowns.main, "graded": graded.main, "family": fields.family}
PARTS |= {"peak": kernels.peak, "cold": kernels.cold, "simplices": growth.simplices}
ELASTIC = (elasticity.elastic, elasticity.elastic_iterations, elasticity.elastic_cube)
PARTS |= {part.__name__: part for part in (*ELASTIC, flow.flow_iterations, flow.bubble)}
PARTS |= {
    part.__name__: part
    for part in (growth.ranks, growth.small, growth.plane, tetrahedra.cube, tetrahedra.spread)
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"error: choose from {', '.join(PARTS)}")
    measure.OUT.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
