"""Raw heads that are hard for their anatomy or their view. Tissues run the whole of brain extraction."""

import numpy as np
import pytest
from scipy import ndimage

from classicseg import Volume, extract_brain, fit_shape_model, measure_volumes, segment_tissues
from classicseg.atlas.search import best_fit
from classicseg.atlas.space import VOXEL
from classicseg.atlas.stored import head_atlas
from classicseg.brain.prepare import prepare_head
from classicseg.core.progress import silent
from classicseg.core.volume import shifted
from classicseg.data.phantoms import shape_phantom
from classicseg.imageops.resample import labels_on_grid
from Testing.support import hard, scans
from Testing.support.phantoms import dice, rician
from Testing.support.scans import at, small_brain_result, small_head
from Testing.support.shapes import mean_dice, trained

DEEP = ((25, 65), (30, 80), (25, 65))  # Voxels well inside the small head's brain


def clean():
    return scans.small_tissues().labels.array


def scores(result, within=np.s_[:]):
    found, known = labels_on_grid(result.labels, small_head())[within], clean()[within]
    return [dice(found > 0, known > 0), *(dice(found == n, known == n) for n in (2, 3))]


def test_a_padded_defaced_head_with_a_zeroed_background():
    brain = small_brain_result().labels.array > 0
    result = segment_tissues(hard.padded(hard.defaced(hard.zeroed_background(small_head()), brain)))
    assert result.brain_source == "extracted" and min(scores(result)) >= 0.99


def test_a_zeroed_background_hardly_moves_the_atlas():
    noisy = small_head().with_array(rician(small_head().array + 2, 2))
    heads = [prepare_head(one) for one in (noisy, hard.zeroed_background(noisy))]
    places = []
    for head in heads:
        fit, _ = best_fit(head_atlas(), head.image, head.spacing, False, silent)
        box = tuple(
            slice(n - s.start, m - s.start) for s, (n, m) in zip(head.box, DEEP, strict=True)
        )
        places.append(VOXEL * fit.in_atlas(fit.in_box(head.spacing, box, (12, 12, 12))))
    assert np.linalg.norm(places[0] - places[1], axis=-1).mean() < 0.2


@pytest.mark.parametrize("change", [hard.shaded, hard.bright_noise_outside])
def test_strong_shading_and_a_background_of_bright_noise(change):
    assert min(scores(segment_tissues(change(small_head())))) >= 0.97


def test_a_stripped_brain_loses_no_cortex_and_keeps_its_tissues():
    result = segment_tissues(scans.small_stripped())
    assert result.brain_source == "stripped" and result.labels.array[clean() > 1].all()
    assert min(scores(result)) >= 0.95


def test_a_brain_cut_by_the_view_is_found_and_flagged_even_behind_padding():
    cut = Volume(small_head().array[25:, :, :75], shifted(small_head().ijk_to_ras, (0, 0, 25)))
    result = segment_tissues(hard.padded(cut))
    assert scores(result, np.s_[25:, :, :75])[0] >= 0.98
    assert "touches the edge" in result.warnings[-1]


def test_huge_ventricles_and_wide_sulci_are_inside_and_the_eyes_outside():
    array, brain = small_head().array.copy(), small_brain_result().labels.array > 0
    csf = ndimage.binary_erosion(brain, iterations=2) & (array < 55)
    ventricles = ndimage.binary_dilation(
        csf & ndimage.binary_erosion(brain, iterations=14), iterations=4
    )
    array[ventricles | ndimage.binary_dilation(csf)] = 32
    result = segment_tissues(small_head().with_array(array))
    assert ventricles.sum() * 8 > 150_000 and (result.labels.array[ventricles] == 1).mean() > 0.97
    assert set(at(result.labels, scans.NOT_BRAIN)) == {0} and scores(result)[0] >= 0.97


def test_voxels_of_half_a_millimetre_by_five():
    result = extract_brain(hard.in_voxels_of(small_head(), 5, None, 0.5))
    known = measure_volumes(small_brain_result())[0].volume_ml
    assert measure_volumes(result)[0].volume_ml == pytest.approx(known, rel=0.03)


@pytest.mark.parametrize("kind", ["bright noise", "off centre and cut", "thick slices"])
def test_a_shape_model_on_such_heads(kind):
    image, truth = shape_phantom(9)
    changed = {
        "bright noise": lambda: hard.bright_noise_outside(image),
        "off centre and cut": lambda: Volume(
            hard.padded(image).array[:37], hard.padded(image).ijk_to_ras
        ),
        "thick slices": lambda: hard.in_voxels_of(image, 4, 1, 1),
    }[kind]()
    result = fit_shape_model(changed, trained(3).model)
    assert mean_dice(result, truth) > 0.8
    assert any("touches the edge" in text for text in result.warnings) == ("cut" in kind)
