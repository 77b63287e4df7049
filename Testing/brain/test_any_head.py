"""Other contrasts, poses and lesions, and what the result says of itself."""

import numpy as np
import pytest
from scipy import ndimage

from classicseg import InputError, Volume, extract_brain, read_volume
from classicseg.atlas import pose, search
from classicseg.brain.assessment import contrast_of
from classicseg.imageops.resample import labels_on_grid
from Testing.support import hard, heads, scans
from Testing.support.jobs import at_scale
from Testing.support.phantoms import dice
from Testing.support.scans import small_brain_result, small_head


def brain():
    return small_brain_result().labels.array > 0


def test_a_clean_t1_head_reports_its_contrast_quality_and_intracranial_volume():
    result = small_brain_result()
    assert result.contrast == "T1" and 0.7 < result.quality < 0.9
    assert result.intracranial_ml == pytest.approx(
        brain().sum() * small_head().voxel_volume / 1000, rel=0.005
    )


@pytest.mark.parametrize(
    ("contrast", "levels"),
    [("T2", (220, 105, 75, 0.6)), ("FLAIR", (10, 110, 88, 0.5)), ("PD", (130, 115, 95, 1))],
)
def test_another_contrast_gives_the_same_brain_and_is_named(contrast, levels):
    result = extract_brain(scans.small_in_contrast(*levels))
    assert result.contrast == contrast and not result.warnings
    assert dice(result.labels.array > 0, brain()) > 0.96


@pytest.mark.parametrize(
    ("levels", "name"),
    [
        ((0.57, 1, 1.01), "T1"),
        ((0.15, 0.9, 1.4), "T1"),
        ((0.15, 1.04, 1.09), "FLAIR"),
        ((4.5, 1.2, 0.8), "T2"),
    ],
    ids=["gadolinium", "inversion recovery", "many lesions", "b0"],
)
def test_contrasts_near_a_border(levels, name):
    assert contrast_of(*levels) == name


@pytest.mark.parametrize("kind", heads.LESIONS)
def test_a_lesion_at_the_surface_stays_inside(kind):
    scan, lesion = heads.with_lesion(small_head(), brain(), kind)
    found = extract_brain(scan).labels.array > 0
    lesion &= ndimage.binary_erosion(brain())  # The envelope's outermost voxel is CSF or dura.
    assert found[lesion].mean() >= 0.98 and dice(found, brain()) > 0.985


@pytest.mark.parametrize("degrees", [(20, -15, 35), (0, 100, 170)], ids=["tilted", "wrong header"])
def test_a_head_in_any_position(degrees):
    result = extract_brain(heads.turned(small_head(), degrees))
    truth = heads.turned(small_head().with_array(brain()), degrees, order=0).array > 0
    assert dice(result.labels.array > 0, truth) > 0.97 and result.quality > 0.65


def test_a_childs_head_in_a_slab_of_thick_slices_gets_its_whole_intracranial_volume():
    slab = hard.in_voxels_of(heads.slab(small_head(), brain(), 0.2, 0.8), 6, None, None)
    result = extract_brain(at_scale(slab, 0.75))
    assert (
        dice(result.labels.array > 0, labels_on_grid(small_brain_result().labels, slab) > 0) > 0.96
    )
    assert result.intracranial_ml == pytest.approx(
        0.75**3 * small_brain_result().intracranial_ml, rel=0.05
    )
    assert ["touches the edge" in one for one in result.warnings] == [True]


def test_heavy_motion_warns():
    (warning,) = extract_brain(heads.nodding(small_head())).warnings
    assert "head motion" in warning


def test_a_fit_that_lies_back_to_front_never_passes_in_silence(monkeypatch):
    for name in ("UPRIGHT", "TURNED"):
        monkeypatch.setattr(search, name, [np.diag([1.0, -1, -1])])
    try:
        warnings = extract_brain(scans.small_t2()).warnings
    except InputError as error:
        warnings = (str(error),)
    assert any("fits poorly" in one or "anatomy of a human brain" in one for one in warnings)


def ct():
    array = small_head().array
    skull, scalp = (ndimage.binary_dilation(brain(), iterations=n) for n in (3, 7))
    soft = np.interp(array, [35, 85, 112], [5, 40, 28])
    noise = np.random.default_rng(0).normal(0, 3, array.shape)
    return np.select([brain(), skull, scalp], [soft, 1200, 40], -1000) + noise


def hollow_skull():
    return np.where(ct() > 1000, 255, 0) + 120 * (ndimage.binary_erosion(brain(), iterations=22))


def phantom():
    rng = np.random.default_rng(0)
    radius = np.linalg.norm(np.indices((80, 80, 80)) - 39.5, axis=0)
    return np.abs(100 * (radius < 36) + rng.normal(0, 1.5, radius.shape))


@pytest.mark.parametrize(
    ("array", "name"),
    [(ct, "CT"), (lambda: ct().clip(0, 80), "CT"), (phantom, "phantom"), (hollow_skull, "phantom")],
    ids=["CT", "windowed CT", "water phantom", "hollow skull"],
)
def test_what_is_not_mr_of_a_head_is_refused_by_name(array, name, monkeypatch):
    monkeypatch.setattr(search, "TURNED", pose.TURNED[:2])  # Quicker, and no orientation fits.
    with pytest.raises(InputError, match=name):
        extract_brain(Volume(array(), small_head().ijk_to_ras))


def test_a_pitched_head_whose_first_pose_lies_on_a_plateau(data):
    image, truth = (
        read_volume(data / "ixi" / f"IXI213-HH-1642_T1{end}.nii.gz") for end in ("", "_DLMUSE")
    )
    inside = extract_brain(image).labels.array > 0
    assert np.mean(labels_on_grid(truth, image)[inside] == 0) < 0.02


def test_a_real_ct_phantom_is_refused(data):
    with pytest.raises(InputError, match="phantom"):
        extract_brain(read_volume(data / "clinical" / "skull_phantom_CT.nii.gz"))


@pytest.mark.parametrize("name", ["ms04_1_T1", "tumour1_T1Gd", "epi_b0"])
def test_real_clinical_heads(data, name):
    image, mask = (read_volume(data / "clinical" / f"{name}{end}.nii.gz") for end in ("", "_mask"))
    assert dice(extract_brain(image).labels.array > 0, mask.array > 0) > 0.94
