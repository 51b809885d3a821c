"""What a checkpoint holds of a march. The names here are part of the stored format."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ...fem import Space
from ...method import State
from ...model import Problem, Scales
from ..events import Progress
from ..results import Tally
from .control import Controller

_PRESSED = 8  # from this value on, the stored key `pressed` says that the floors are raised


def stored_control(control: Controller) -> dict[str, Any]:
    """Return the controller's state under its stored names."""
    stored = asdict(control)
    stored["rough"] = stored.pop("initial_layer")
    stored["pressed"] = _PRESSED * stored.pop("soft")
    return stored


def restored_control(stored: Mapping[str, Any]) -> Controller:
    """Return the controller that a checkpoint holds, or a new one if it holds none."""
    known = dict(stored)
    known["initial_layer"] = known.pop("rough", True)
    known["soft"] = known.pop("pressed", 0) >= _PRESSED
    return Controller(**known)


def resumable(
    origin: Progress, march: dict[str, Any], state: State, tally: Tally, marks: bool
) -> Callable[[], Progress]:
    """Return a function that stores the march as it is now. `marks` keeps the indicators too."""
    space, squares, sums = tally.space, tally.squares, tally.sums
    march = march | {"ranges": [state.scales.low.tolist(), state.scales.high.tolist()]}

    def progress() -> Progress:
        arrays = space.store(state.packed()) | {"sums": sums}
        if marks:
            arrays["squares"] = space.store(squares)["carry"]
        return Progress(origin.level, space.grid, origin.rows, march, arrays)

    return progress


def restored(problem: Problem, space: Space, origin: Progress) -> tuple[State, Tally]:
    """Return the state and the sums that a checkpoint holds."""
    arrays = space.restore(origin.arrays)
    reached = origin.march.get("ranges") or space.extremes(arrays[: len(problem.laws)])
    squares = np.zeros(space.cells)
    if problem.case.refinement.strategy == "adaptive":
        squares = space.restore({"carry": origin.arrays["squares"]})
    state = State.unpacked(arrays, Scales.of(problem).including(*np.array(reached)))
    return state, Tally(space, squares, origin.arrays["sums"])
