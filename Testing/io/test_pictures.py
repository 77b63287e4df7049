import json

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from classicseg import InputError, read_segmentation, read_volume

LABELS = np.random.default_rng(0).integers(0, 4, (3, 20, 35)).astype("u1")
COLOURS = [0, 0, 0, 255, 0, 0, 0, 255, 0, 0, 0, 255]


def save_indexed(path, plane, palette):
    picture = Image.fromarray(plane)
    picture.putpalette(palette)
    picture.save(path)


@pytest.mark.parametrize("ending", [".png", ".bmp"])
@pytest.mark.parametrize("palette", [COLOURS, np.repeat([0, 85, 170, 255], 3).tolist()])
def test_a_palette_is_only_for_display(tmp_path, ending, palette):
    for number, plane in enumerate(LABELS, 9):
        save_indexed(tmp_path / f"z{number}{ending}", plane, palette)
    found = read_segmentation(tmp_path, spacing=(1, 1, 1))
    assert np.array_equal(found.labels.array, LABELS) and not found.warnings


def test_palettes_that_shuffle_greys_or_differ_between_slices_are_warned_of(tmp_path):
    save_indexed(tmp_path / "1.png", LABELS[0], np.repeat([9, 200, 0, 50], 3).tolist())
    save_indexed(tmp_path / "2.png", LABELS[1], COLOURS)
    shuffled, different = read_volume(tmp_path, spacing=(1, 1, 1)).warnings
    assert "greys in no order" in shuffled and "different palettes" in different


def test_png_keeps_16_bits_of_colour(tmp_path):
    colours = np.moveaxis(LABELS, 0, -1) * np.uint16(1001)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.ascontiguousarray(colours)))
    assert np.array_equal(read_volume(tmp_path / "a.png", channel=1).array[0], colours[..., 1])


@pytest.mark.parametrize("ending", [".png", ".jpg", ".bmp"])
def test_a_picture_is_read_unless_it_is_cut_short(tmp_path, ending):
    Image.fromarray(80 * LABELS[0]).save(path := tmp_path / f"a{ending}", quality=100)
    assert np.allclose(read_volume(path).array[0], 80 * LABELS[0], atol=2)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated"):
        read_volume(path)


def test_slices_that_differ_in_pixel_size_are_warned_of(tmp_path):
    for number, plane in enumerate(LABELS, 1):
        options = {"resolution": (number, 1), "metadata": {"unit": "um"}}
        tifffile.imwrite(tmp_path / f"{number}.tif", plane, imagej=True, **options)
    assert "differ in pixel size" in read_volume(tmp_path).warnings[0]


def test_bids_sidecars_give_the_size_and_the_nearest_one_wins(tmp_path):
    (micr := tmp_path / "sub-1" / "micr").mkdir(parents=True)
    (tmp_path / "dataset_description.json").touch()
    path = micr / "sub-1_sample-a_CONF.tif"
    notes = {"axes": "ZYX", "unit": "um", "spacing": 3}
    tifffile.imwrite(path, LABELS, imagej=True, resolution=(4, 2), metadata=notes)

    def read(sidecar, **fields):
        sidecar.write_text(json.dumps(fields), "utf-8-sig")
        found = read_volume(path)
        return pytest.approx(1e3 * found.spacing[::-1]), " ".join(found.warnings)

    own = [0.25, 0.5, 3]
    assert read(tmp_path / "CONF.json", PixelSize=[250, 500], PixelSizeUnits="nm") == (own, "")
    assert read(micr / "sub-1_sample-b_CONF.json", PixelSize=[7, 7, 7]) == (own, "")
    sizes, warning = read(path.with_suffix(".json"), PixelSize=[100, 200, 900])
    assert sizes == [0.1, 0.2, 0.9] and "different pixel sizes" in warning
    sizes, warning = read(path.with_suffix(".json"), PixelSizeUnits="furlong")
    assert sizes == own and "is not used" in warning
    path.with_suffix(".json").write_text("{")
    with pytest.raises(InputError, match="sidecar .* is not a JSON object"):
        read_volume(path)
