"""Each file is read with tifffile, and without it as in Slicer: rightly, or not at all."""

import struct
import sys

import numpy as np
import pytest
import tifffile

from classicseg import InputError, Volume, read_segmentation, read_volume, write_volume
from classicseg.io import tiff
from Testing.support.cohorts import write_ome_files

RANDOM = np.random.default_rng(0)
STACK = RANDOM.integers(0, 4000, (5, 20, 35)).astype("u2")
BYTES, LABELS = (STACK // 16).astype("u1"), (STACK % 4).astype("u1")
CHANNELS = np.stack([STACK, STACK + 1])
RAMP = np.arange(256, dtype="u2") * 256
MICRONS = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.fixture(params=[False, True], ids=["pip", "slicer"])
def in_slicer(request, monkeypatch):
    if request.param:
        for name in ("tifffile", "imagecodecs"):
            monkeypatch.setitem(sys.modules, name, None)
    return request.param


def save(path, array, **options):
    """The library's own imports go on working while the product cannot import it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "tifffile", tifffile)
        patch.setitem(sys.modules, "imagecodecs", tifffile.tifffile.imagecodecs)
        tifffile.imwrite(path, array, **options)


def refused_for_tifffile(path):
    with pytest.raises(InputError, match="without the package tifffile"):
        read_volume(path)


def palette(*shares):
    return {
        "imagej": True,
        "colormap": np.outer(shares, RAMP).astype("u2"),
        "metadata": {"axes": "ZYX"},
    }


PLAIN = {
    "bare pages": (STACK, {"metadata": None}),
    "signed": (STACK.astype("i2") - 9, {}),
    "float": (STACK.astype("f4") / 7, {}),
    "big-endian BigTIFF": (STACK, {"bigtiff": True, "byteorder": ">"}),
    "white is 0": (BYTES, {"photometric": "miniswhite"}),
    "1 bit": (LABELS > 1, {"photometric": "minisblack"}),
    "1 bit, white is 0": (LABELS > 1, {"photometric": "miniswhite"}),
    "8-bit tiles": (BYTES, {"tile": (16, 16)}),
    "green palette": (BYTES, palette(0, 1, 0)),
    "grey palette": (LABELS, palette(1, 1, 1)),
    "colour palette": (LABELS, palette(1, 0.5, 0) | {"compression": "lzw"}),
    **{codec: (STACK, {"compression": codec}) for codec in ("lzw", "zlib", "packbits")},
    "predictor": (STACK, {"compression": "zlib", "predictor": True}),
}
HARD = {
    "16-bit tiles": (STACK, {"tile": (16, 16), "ome": True, "metadata": {"axes": "ZYX"}}),
    "16-bit tiled labels": (LABELS.astype("u2"), {"tile": (16, 16)}),
    "one ImageJ directory": (
        STACK,
        {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
    ),
    "one shaped directory": (STACK, {"truncate": True}),
    "12 bits": (STACK, {"bitspersample": 12}),
    **{kind: (BYTES.astype(kind), {}) for kind in ("f2", "f8", "i4", "u4", "i8", "u8")},
    **{codec: (STACK, {"compression": codec}) for codec in ("zstd", "lzma", "jpeg2000", "png")},
}


@pytest.mark.parametrize("kind", PLAIN | HARD)
def test_stored_values_are_read(path, in_slicer, kind):
    array, options = (PLAIN | HARD)[kind]
    save(path, array, **options)
    if in_slicer and kind in HARD:
        return refused_for_tifffile(path)
    found = read_volume(path, spacing=(1, 1, 1))
    assert np.array_equal(found.array, array) and not found.warnings
    if "labels" in kind or array is LABELS:
        assert [segment.value for segment in read_segmentation(path).segments] == [1, 2, 3]


@pytest.mark.parametrize("name", ["a.btf", "a.ome.tf2", "a.TF8"])
def test_bigtiff_has_endings_of_its_own(tmp_path, in_slicer, name):
    save(tmp_path / name, STACK, bigtiff=True, metadata={"axes": "ZYX"})
    assert np.array_equal(read_volume(tmp_path / name).array, STACK)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("planar", [False, True])
def test_colours_are_channels_at_their_full_depth(path, in_slicer, dtype, planar):
    colours = np.stack([STACK, STACK + 1, STACK + 2], 1 if planar else -1).astype(dtype)
    save(path, colours, photometric="rgb", planarconfig="separate" if planar else "contig")
    if in_slicer and planar and dtype == "u2":
        return refused_for_tifffile(path)
    assert np.array_equal(read_volume(path, channel=2).array, (STACK + 2).astype(dtype))


@pytest.mark.parametrize("seed", range(12))
def test_axes_in_any_order_become_frames_channels_and_slices(path, in_slicer, seed):
    random = np.random.default_rng(seed)
    whole = random.integers(0, 999, (*random.integers(1, 4, 3), 6, 7)).astype("u2")
    layout = [{}, {"ome": True}, {"imagej": True}][seed % 3]
    order = [0, 2, 1] if "imagej" in layout else random.permutation(3)
    axes = "".join("TCZ"[axis] for axis in order) + "YX"
    stored = whole.transpose(*order, 3, 4)
    save(path, stored, photometric="minisblack", metadata={"axes": axes}, **layout)
    found = tiff.read(path)
    assert np.array_equal(found.array, whole) and not found.warnings


def test_axes_without_names_are_guessed_aloud(path, in_slicer):
    save(path, CHANNELS.swapaxes(0, 1))
    found = read_volume(path, frame=1)
    assert np.array_equal(found.array, STACK + 1) and "does not name its axes" in found.warnings[0]


def test_pages_written_one_by_one_are_a_stack_without_their_thumbnail(path, in_slicer):
    for plane in STACK:
        save(path, plane, append=True)
    assert np.array_equal(read_volume(path).array, STACK)
    save(path, STACK[0, :5, :5], append=True, subfiletype=1)
    assert np.array_equal(read_volume(path).array, STACK)
    save(path, STACK[0, :9], append=True)
    with pytest.raises(InputError, match="differs? .*in size or type"):
        read_volume(path)


def test_one_of_several_images_is_read_with_a_warning(path, in_slicer):
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(STACK[:2], metadata={"axes": "ZYX"})
        file.write(STACK, metadata={"axes": "ZYX", **MICRONS})
    if in_slicer:
        return refused_for_tifffile(path)
    found = read_volume(path)
    assert np.array_equal(found.array, STACK) and found.spacing[0] == pytest.approx(0.003)
    assert "holds 2 images, and only number 2" in found.warnings[0]


@pytest.mark.parametrize("first", ["ImageJ=1.54\nimages=10\nchannels=2\nslices=5\n", "ome"])
def test_the_first_of_two_descriptions_counts(path, in_slicer, first):
    if first == "ome":
        save(path, CHANNELS.swapaxes(0, 1), ome=True, metadata={"axes": "ZCYX"})
        first = tifffile.tiffcomment(path)
    save(path, CHANNELS.swapaxes(0, 1).reshape(10, 20, 35), description=first)
    assert np.array_equal(read_volume(path, channel=1).array, STACK + 1)


def test_of_stage_positions_that_share_a_description_the_named_file_is_read(path, in_slicer):
    images = "".join(
        f'<Image><Pixels DimensionOrder="XYZCT" SizeX="35" SizeY="20" SizeZ="5" SizeC="1" SizeT="1">'
        f'<TiffData><UUID FileName="{name}.tif">{name}</UUID></TiffData></Pixels></Image>'
        for name in ("elsewhere", "renamed")
    )
    save(path, STACK, description=f'<OME UUID="renamed">{images}</OME>', metadata=None)
    found = read_volume(path, spacing=(1, 1, 1))
    assert np.array_equal(found.array, STACK) and not found.warnings


@pytest.mark.parametrize("in_slicer", [True], indirect=True)
def test_a_microscopes_own_order_of_planes_is_not_guessed_in_slicer(path, in_slicer):
    fluoview = {"extratags": [(34361, "B", 8, bytes(8))], "metadata": None}
    save(path, STACK[0], **fluoview)
    assert np.array_equal(read_volume(path).array, STACK[:1])
    save(path, STACK, **fluoview)
    refused_for_tifffile(path)


def test_rows_stored_from_the_bottom_are_turned_as_in_slicer(path, in_slicer):
    save(path, STACK, extratags=[(274, "H", 1, 4)])
    assert np.array_equal(read_volume(path).array, STACK[:, ::-1])


@pytest.mark.parametrize(
    ("options", "notes", "microns"),
    [
        ({"imagej": True}, {"unit": "\\u00B5m", "spacing": 3}, (3, 0.5, 0.25)),
        ({"imagej": True}, {"unit": "microns"}, (1, 0.5, 0.25)),
        ({"imagej": True}, {"unit": "nm", "yunit": "um", "zunit": "mm"}, (1e3, 0.5, 0.25e-3)),
        ({"imagej": True}, {"unit": "pixel"}, None),
        ({}, {"unit": "um", "spacing": 3}, (3, 0.5, 0.25)),
        ({"ome": True}, MICRONS | {"PhysicalSizeXUnit": "Å"}, (3, 0.5, 0.25e-4)),
        ({"ome": True}, MICRONS | {"PhysicalSizeZUnit": "m"}, (3e6, 0.5, 0.25)),
        ({"resolutionunit": "inch"}, {}, None),
        ({"resolutionunit": "centimeter", "resolution": (28.346, 28.346)}, {}, None),
    ],
)
def test_units_become_millimetres_or_a_warning(path, in_slicer, options, notes, microns):
    save(path, STACK, metadata={"axes": "ZYX", **notes}, **{"resolution": (4, 2)} | options)
    found = read_volume(path)
    assert found.spacing * 1e3 == pytest.approx(microns or (1e3, 1e3, 1e3))
    assert ["along x, y, z" in text for text in found.warnings] == ([] if microns else [True])


@pytest.mark.parametrize("companion", [False, True])
def test_ome_with_a_file_for_each_plane(tmp_path, in_slicer, companion):
    files = write_ome_files(tmp_path, CHANNELS, companion)
    for given in (tmp_path, files[3]):
        if in_slicer:
            refused_for_tifffile(given)
            continue
        found = read_volume(given, channel=1)
        assert np.array_equal(found.array, STACK + 1) and not found.warnings
        assert found.spacing == pytest.approx([0.003, 0.0005, 0.00025])
    files[-1].write_bytes(files[-1].read_bytes()[:-9])
    with pytest.raises(InputError, match="tifffile" if in_slicer else "last pixels of c1_z4"):
        read_volume(tmp_path, channel=0)
    files[-1].unlink()
    with pytest.raises(InputError, match="tifffile" if in_slicer else "c1_z4.ome.tif is missing"):
        read_volume(tmp_path, channel=0)


@pytest.mark.filterwarnings("ignore:Tag data larger")
@pytest.mark.parametrize("kind", ["bare pages", "float", "lzw", "green palette", *list(HARD)[:4]])
def test_a_file_cut_anywhere_is_refused_or_whole(path, in_slicer, kind):
    array, options = (PLAIN | HARD)[kind]
    save(path, array, **options)
    raw, refusals = path.read_bytes(), 0
    for length in np.random.default_rng(1).integers(0, len(raw), 15):
        path.write_bytes(raw[:length])
        try:
            assert np.array_equal(read_volume(path).array, array), length
        except InputError:
            refusals += 1
    assert refusals > 10


@pytest.mark.parametrize(
    "description",
    [
        *(f"ImageJ=1.54\nimages={count}\nslices={count}\n" for count in (3, 9)),
        '{"shape": [9, 20, 35]}',
        '<OME><Image><Pixels DimensionOrder="XYZCT" SizeX="35" SizeY="20" SizeZ="9" SizeC="1" '
        'SizeT="1"><TiffData/></Pixels></Image></OME>',
    ],
)
def test_a_description_that_does_not_fit_the_pages_is_refused(path, in_slicer, description):
    save(path, STACK, description=description, metadata=None)
    with pytest.raises(InputError, match="truncated or damaged"):
        read_volume(path)


def test_a_huge_size_is_refused_from_the_header(path, in_slicer):
    save(path, STACK[0], metadata=None)
    raw = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        for tag in ("ImageWidth", "ImageLength"):
            struct.pack_into("<I", raw, file.pages[0].tags[tag].valueoffset, 60_000)
    path.write_bytes(raw)
    with pytest.raises(InputError, match="too large.*1,073,741,824"):
        read_volume(path)


def test_what_is_written_is_read(path, in_slicer):
    write_volume(volume := Volume(STACK, np.diag([2e-4, 5e-4, 3e-3, 1])), path)
    found = read_volume(path)
    assert np.array_equal(found.array, STACK) and found.spacing == pytest.approx(volume.spacing)
