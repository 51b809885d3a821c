"""Images and arrays in every form. Each shows the same picture, which has no symmetry."""

import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from support import prepare

import chavs
from chavs.drivers import size

ROWS = np.zeros((4, 6), bool)
ROWS[:2, :3] = ROWS[3, 1] = True
FIELD = 2.0 * ROWS[::-1].T - 1  # [x, y]
BYTES = 255 * ROWS.astype(np.uint8)
pytestmark = pytest.mark.usefixtures("folder")


def case_of(name, dimension=2, **keys):
    return chavs.load(
        {
            "domain": {"size": [6, 4, 1][:dimension], "cells": [1] * dimension},
            "model": {"D": 1, "lambda": 1},
            "initial": {"file": name, "range": [-1, 1]} | keys,
            "time": {"end": 1},
        }
    )


def read(name, dimension=2, **keys):
    """The values of the cells, and the warnings."""
    stored = prepare(case_of(name, dimension, **keys)).initial[0].stored
    return pytest.approx(stored.values.reshape(stored.support.lattice)), " ".join(stored.warnings)


def assert_shown(name, **keys):
    found, warnings = read(name, **keys)
    assert FIELD == found and not warnings


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", "? u1 i1 u2 i2 u4 i4 u8 i8 f2 f4 f8".split())
def test_every_type_and_byte_order(kind, order):
    kind = np.dtype(kind)
    ends = np.iinfo(kind) if kind.kind in "iu" and kind.itemsize < 4 else None
    for rows in (ROWS, *([np.where(ROWS, ends.max, ends.min)] if ends else ())):
        tifffile.imwrite("a.tif", rows.astype(kind), byteorder=order, photometric="minisblack")
        np.save("a.npy", rows[::-1].T.astype(kind.newbyteorder(order)))
        assert_shown("a.tif")
        assert_shown("a.npy")


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (~ROWS, {"photometric": "miniswhite"}),
        (~BYTES, {"photometric": "miniswhite", "compression": "lzw"}),
        (~(257 * BYTES.astype(np.uint16)), {"photometric": "miniswhite", "tile": (16, 16)}),
        (1.0 - ROWS, {"photometric": "miniswhite", "bigtiff": True}),
        (4095 * ROWS.astype(np.uint16), {"bitspersample": 12}),
        (np.stack([BYTES] * 3), {"photometric": "rgb", "planarconfig": "separate"}),
        (np.dstack([BYTES] * 3 + [BYTES | 255]), {"photometric": "rgb"}),
        (np.dstack([BYTES * 0] * 3 + [~BYTES]), {"photometric": "separated"}),
        (~BYTES, {"colormap": np.tile(257 * np.arange(256, dtype=np.uint16)[::-1], (3, 1))}),
    ],
)
def test_what_tiff_may_mean_by_a_value(rows, options):
    tifffile.imwrite("a.tif", rows, **options)
    assert_shown("a.tif")


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_orientation(name, orientation):
    exif = Image.Exif()
    exif[274] = {6: 8, 8: 6}.get(orientation, orientation)  # the inverse
    shown = Image.fromarray(BYTES)
    shown.info["exif"] = exif.tobytes()
    exif[274] = orientation
    Image.fromarray(np.asarray(ImageOps.exif_transpose(shown))).save(name, exif=exif)
    assert_shown(name)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA"])
def test_modes_of_png(mode):
    Image.fromarray(BYTES).convert(mode).save("a.png")
    assert_shown("a.png")


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("marked", [0, 1])
def test_a_thumbnail_is_left_out(first, marked):
    pages = [(BYTES, 0), (BYTES[::2, ::2], marked)]
    with tifffile.TiffWriter("a.tif") as file:
        for rows, kind in pages[:: -1 if first else 1]:
            file.write(rows, subfiletype=kind, metadata=None)
    assert_shown("a.tif")


def test_levels():
    twelve = 4095 * ROWS.astype(np.uint16)
    tifffile.imwrite("a.tif", twelve)
    with open("a.png", "wb") as file:
        file.write(imagecodecs.png_encode(np.dstack([twelve] * 3)))
    np.save("a.npy", twelve[::-1].T.astype(float))
    for name in ("a.tif", "a.png", "a.npy"):
        assert "0 to 4095" in read(name)[1] and "'levels: [black, white]'" in read(name)[1]
        assert_shown(name, levels=[0, 4095])
        assert -FIELD == read(name, levels=[4095, 0])[0]
        assert (FIELD + 1) / 2 == read(name, levels=[0, 4095], range=None)[0]


def test_the_stacks_and_channels_of_imagej():
    stack = np.array([[0 * BYTES, BYTES if z else ~BYTES] for z in range(3)])
    for truncate in (False, True):  # as stacks over 4 GB are
        tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZCYX"}, truncate=truncate)
        assert np.dstack([-FIELD, FIELD, FIELD]) == read("a.tif", 3, channel=2)[0]
    for keys, words in (({}, "2 channels; choose one"), ({"channel": 3}, "from 1 to 2")):
        with pytest.raises(chavs.CaseError, match=f"initial.channel.*{words}"):
            read("a.tif", 3, **keys)
    tifffile.imwrite("b.tif", stack, imagej=True, metadata={"axes": "TZYX"})
    with pytest.raises(chavs.CaseError, match="3 x 2 pages"):
        read("b.tif", 3)


def test_pages_that_were_written_one_by_one():
    for rows in (BYTES, ~BYTES):
        tifffile.imwrite("a.tif", rows, append=True)
    assert np.dstack([FIELD, -FIELD]) == read("a.tif", 3)[0]


def test_a_channel_of_a_colour():
    Image.fromarray(np.dstack([~BYTES, BYTES, BYTES * 0])).save("a.png")
    assert_shown("a.png", channel=2)


@pytest.mark.parametrize("share", [0.3, 0.6, 0.8])
def test_a_stack_that_is_cut_short_is_refused(folder, share):
    for _ in range(5):
        tifffile.imwrite("a.tif", np.tile(BYTES, (9, 9)), append=True, metadata=None)
    data = (folder / "a.tif").read_bytes()
    (folder / "a.tif").write_bytes(data[: int(share * len(data))])
    with pytest.raises(chavs.CaseError, match="cannot be read as an image"):
        read("a.tif", 3)


@pytest.mark.parametrize("start", ["a.tif", "a.npy", "noise"])
def test_the_estimate_of_memory_covers_the_start(start):
    values = np.random.default_rng(0).integers(0, 256, (160, 160, 160), np.uint8)
    tifffile.imwrite("a.tif", values)
    np.save("a.npy", values / 255)
    data = case_of("a.tif", 3).document.data
    given = {"noise": 0.1, "length": 0.08} if start == "noise" else {"file": start}
    case, plain = (chavs.load(data, {"initial": initial}) for initial in (given, 0))
    tracemalloc.start()
    prepare(case)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with_start, without = (size.memory(c, size.box_counts(c), 1) for c in (case, plain))
    assert 0.8 * peak < with_start - without < 2 * peak
