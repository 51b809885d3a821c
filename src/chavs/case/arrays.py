"""An array that a program hands to `chavs.load` in place of a file."""

import hashlib
from typing import Any

import numpy as np


class Array:
    """A run saves it beside its case.yaml, which then names it as a file."""

    def __init__(self, values: Any) -> None:
        self.values = np.array(values, order="C")
        content = repr((self.values.shape, self.values.dtype.str)).encode() + self.values.tobytes()
        self.name = f"initial-{hashlib.sha256(content).hexdigest()[:12]}.npy"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __deepcopy__(self, memo: object) -> "Array":
        return self

    def __str__(self) -> str:
        return "the array"
