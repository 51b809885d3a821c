"""Run the named benchmarks, or all. Tables and plots go to results/benchmark/."""

import sys

import fields
import growth
import measure
import schemes
import speed
import tracking

PARTS = {"speed": speed.main, "schemes": schemes.main, "fields": fields.main}
PARTS["tracking"] = tracking.main
PARTS |= {part.__name__: part for part in (growth.ranks, growth.small, growth.plane, growth.cube)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"error: choose from {', '.join(PARTS)}")
    measure.OUT.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
