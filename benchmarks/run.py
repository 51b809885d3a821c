"""Run the named benchmarks, or all. Tables and plots go to results/benchmark/."""

import sys

import boxes
import fields
import growth
import measure
import schemes
import speed
import stepping
import tetrahedra
import tracking
import unknowns

PARTS = {"speed": speed.main, "stepping": stepping.main, "large": boxes.large, "blend": boxes.blend}
PARTS |= {"schemes": schemes.main, "fields": fields.main, "tracking": tracking.main}
PARTS |= {"unknowns": unknowns.main}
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
