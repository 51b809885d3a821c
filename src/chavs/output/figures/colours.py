"""The colours of curves and of fields."""

from typing import NamedTuple

import numpy as np

# Evenly spaced colours of the maps that Matplotlib has under these names, so that a report need
# not load it. They are ColorBrewer's, but for viridis.
MAPS = {
    "RdBu_r": "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f",
    "Spectral": "9e0142 d53e4f f46d43 fdae61 fee08b ffffbf e6f598 abdda4 66c2a5 3288bd 5e4fa2",
    "YlOrRd": "ffffcc ffeda0 fed976 feb24c fd8d3c fc4e2a e31a1c bd0026 800026",
    "Greys": "ffffff f0f0f0 d9d9d9 bdbdbd 969696 737373 525252 252525 000000",
    "viridis": "440154 482475 414487 355f8d 2a788e 21918c 22a884 44bf70 7ad151 bddf26 fde725",
}
DISTINCT = "#1f77b4 #ff7f0e #2ca02c #d62728 #9467bd #8c564b #e377c2 #7f7f7f #bcbd22 #17becf"


class Colours(NamedTuple):
    """What a user asks of the colours, or of the heights in a curve."""

    log: bool = False
    range: tuple[float, float] | None = None
    cmap: str | None = None


class Scale(NamedTuple):
    """The values at the two ends of an axis, or of a colour map."""

    low: float
    high: float
    log: bool = False
    cmap: str = ""

    def shares(self, values: np.ndarray) -> np.ndarray:
        """Return 0 for the low end, and 1 for the high one."""
        low, high = self.low, self.high
        if self.log:
            values, low, high = np.log(np.maximum(values, low)), np.log(low), np.log(high)
        return (values - low) / (high - low)


def palette(name: str, shares: np.ndarray) -> np.ndarray:
    """Return the bytes [share, red, green and blue] of one of the MAPS."""
    known = np.frombuffer(bytes.fromhex(MAPS[name]), np.uint8).reshape(-1, 3)
    places = np.linspace(0, 1, len(known))
    return np.column_stack([np.interp(shares, places, c) for c in known.T]).round().astype(np.uint8)


def hexadecimal(colours: np.ndarray) -> list[str]:
    """Write a palette's colours as SVG and Matplotlib take them."""
    return [f"#{colour.tobytes().hex()}" for colour in colours]


def in_order(count: int) -> list[str]:
    """Return colours for curves that follow one another, as in time."""
    return hexadecimal(palette("viridis", np.linspace(0, 0.9, count)))


def unlike(count: int) -> list[str]:
    """Return colours that are easy to tell apart."""
    distinct = DISTINCT.split()
    return distinct[:count] if count <= len(distinct) else in_order(count)
