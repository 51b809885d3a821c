"""Reading images: TIFF by tifffile, and the other formats by Pillow and libpng."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .stored import Unfit

TIFF = (".tif", ".tiff")
ENDINGS = (*TIFF, ".png", ".jpg", ".jpeg", ".bmp", ".gif")
_ORIENTATION = 274  # the tag of TIFF and Exif
_GREY = np.array([19595, 38470, 7471]) / 2**16  # of red, green and blue, as in ITU-R BT.601


class Pixels(NamedTuple):
    """The stored values of an image or an array, and what they mean."""

    values: np.ndarray  # with the channel as the last axis
    bits: int
    colour: bool = False  # whether the first three channels are red, green and blue
    alpha: bool = False  # whether the last channel is opacity
    white_is_zero: bool = False
    notes: tuple[str, ...] = ()

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the largest value of integers of up to 16 bits, or else 0 and 1."""
        kind = self.values.dtype.kind
        if kind not in "iu" or self.bits > 16:
            return 0, 1
        return (0, 2**self.bits - 1) if kind == "u" else (-(half := 2 ** (self.bits - 1)), half - 1)

    def channel(self, number: int | None) -> np.ndarray:
        """Return a channel, counted from 1; by default the only one, or the grey of a colour."""
        values = self.values
        count = values.shape[-1]
        if number:
            if number > count:
                raise Unfit("channel", f"has {count} channel(s); give a channel from 1 to {count}")
            return values[..., number - 1]
        if self.alpha and values[..., -1].min() < self.ends[1]:
            raise Unfit("file", "has transparent pixels; put it on black or white")
        if count - self.alpha == 1:
            return values[..., 0]
        if not self.colour or count - self.alpha > 3:
            raise Unfit("channel", f"has {count} channels; choose one with 'channel', from 1")
        grey = values[..., :3] @ _GREY
        return grey if values.dtype.kind == "f" else np.floor(grey + 0.5).astype(values.dtype)


def _upright(pages: np.ndarray, orientation: int) -> np.ndarray:
    """Turn [page, row, column, channel] in that orientation into [x, y, page, channel]."""
    if orientation in (5, 6, 7, 8):
        pages = pages.swapaxes(1, 2)
    down = 1 if orientation in (3, 4, 7, 8) else -1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    return pages[:, ::down, ::across].transpose(2, 1, 0, 3)


@contextmanager
def _refusing() -> Iterator[None]:
    """Refuse a file with a library's own reason, which tifffile may only log."""
    logged: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        logged.extend([record.getMessage()] * (record.levelno >= logging.ERROR))
        return False

    logging.getLogger("tifffile").addFilter(note)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
        if logged:
            raise ValueError(logged[0])
    except (Unfit, MemoryError):
        raise
    except Exception as error:  # each decoder has its own
        cure = "save it as a grey PNG or TIFF, or as a .npy array"
        raise Unfit("file", f"cannot be read as an image ({error}); {cure}") from None
    finally:
        logging.getLogger("tifffile").removeFilter(note)


def _full_size(file: Any) -> list[Any]:
    """List a TIFF's series of pages, without thumbnails and masks of transparency."""
    marked = [s for s in file.series if not (s.keyframe.is_reduced or s.keyframe.is_mask)]
    widest = max(series.keyframe.imagewidth for series in marked or file.series)
    found = [series for series in marked or file.series if 2 * series.keyframe.imagewidth > widest]
    if len({(series.shape, series.dtype) for series in found}) > 1:
        raise Unfit("file", "has pages of different sizes or types; save only like ones")
    return found


def _stack(series: list[Any]) -> np.ndarray:
    """Read series of like pages as [page, row, column, channel]."""
    axes = "I" + series[0].axes
    values = (
        series[0].asarray()[None] if len(series) == 1 else np.stack([s.asarray() for s in series])
    )
    pages = [i for i, axis in enumerate(axes) if axis not in "YXCS"]
    if sum(values.shape[i] > 1 for i in pages) > 1:
        sizes = " x ".join(str(values.shape[i]) for i in pages if values.shape[i] > 1)
        raise Unfit("file", f"has {sizes} pages, as a stack at several times does; save one stack")
    rest = [axes.index(axis) for axis in "YXCS" if axis in axes]
    count = np.prod([values.shape[i] for i in pages], dtype=int)
    return values.transpose(*pages, *rest).reshape(count, *(values.shape[i] for i in rest[:2]), -1)


def _tiff(path: Path) -> Pixels:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series = _full_size(file)
        page = series[0].keyframe
        values = _upright(_stack(series), page.tags.valueof(_ORIENTATION, 1))
        kind = tifffile.PHOTOMETRIC(page.photometric).name
        colours = page.colormap
    bits = int(np.max(page.bitspersample))
    notes = ("has frames in time, which are taken as layers in z",) * ("T" in series[0].axes)
    plain = "C" not in series[0].axes
    if kind == "PALETTE" and plain and colours is not None:
        colours = colours >> 8 if colours.max() > 255 else colours
        return Pixels(colours.T.astype(np.uint8)[values[..., 0].astype(int)], 8, True, notes=notes)
    if kind == "SEPARATED" and values.shape[-1] == 4:  # cyan, magenta, yellow and black
        ink = values / (2**bits - 1)
        return Pixels((1 - ink[..., :3]) * (1 - ink[..., 3:]), 64, True, notes=notes)
    colour = kind == "RGB" or (kind == "YCBCR" and page.compression in (6, 7))  # JPEG gives RGB
    if not colour and kind not in ("MINISBLACK", "MINISWHITE", "PALETTE", "MASK"):
        raise Unfit("file", f"has colours of the kind {kind}; save it as grey or as RGB")
    alpha = plain and bool(page.extrasamples) and page.extrasamples[-1] != 0
    return Pixels(values, bits, colour, alpha, kind == "MINISWHITE", notes)


def _picture(path: Path) -> Pixels:
    from PIL import Image, ImageSequence

    with Image.open(path) as file:
        orientation = file.getexif().get(_ORIENTATION, 1)
        if file.format == "PNG" and not getattr(file, "is_animated", False):
            from imagecodecs import png_decode  # Pillow keeps only 8 bits of a colour

            pages = [np.atleast_3d(png_decode(path.read_bytes()))]
        else:  # a camera's further frames are thumbnails
            frames = [file] if file.format == "MPO" else ImageSequence.Iterator(file)
            pages = [np.asarray(frame.convert("RGBA")) for frame in frames]
    values = _upright(np.stack(pages), orientation)
    channels = values.shape[-1]
    return Pixels(values, 8 * values.itemsize, channels > 2, channels % 2 == 0)


def read_image(path: Path) -> Pixels:
    """Read an image as [x, y, page, channel], upright."""
    with _refusing():
        return _tiff(path) if path.suffix.lower() in TIFF else _picture(path)


def image_size(path: Path) -> tuple[int, int]:
    """Count an image's pixels and the bytes of its stored values, from its header."""
    with _refusing():
        if path.suffix.lower() in TIFF:
            import tifffile

            with tifffile.TiffFile(path) as tiff:
                series = _full_size(tiff)
                sizes = dict(zip(series[0].axes, series[0].shape, strict=True))
                channels = sizes.get("C", 1) * sizes.get("S", 1)
                return sum(s.size for s in series) // channels, sum(s.nbytes for s in series)
        from PIL import Image

        with Image.open(path) as file:
            pixels = file.width * file.height * getattr(file, "n_frames", 1)
            return pixels, 4 * pixels
