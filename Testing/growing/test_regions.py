from collections import defaultdict

import numpy as np
import pytest

from classicseg import GrowParameters, InputError, Volume, grow_array, grow_regions, pick_structures
from classicseg.growing import flooding
from classicseg.imageops.morphology import pairs
from classicseg.imageops.resample import labels_on_grid
from Testing.support import scans
from Testing.support.phantoms import blocks
from Testing.watershed.test_primitives import same_partition


def literal_flooding(image, seeds):
    """Section 3.1.2, with a list for each queue. Returns the labels and the watershed voxels."""
    labels, tied, offers, queues = seeds.copy(), np.zeros(seeds.shape, bool), {}, defaultdict(list)
    faces = np.concatenate([np.eye(image.ndim, dtype=int), -np.eye(image.ndim, dtype=int)])

    def examine(voxel):
        for other in map(tuple, faces + voxel):
            if (
                all(0 <= x < n for x, n in zip(other, image.shape, strict=True))
                and not labels[other]
            ):
                step = abs(int(image[other]) - int(image[voxel]))
                if other not in offers or step < offers[other][0]:
                    offers[other] = step, set()
                    queues[step].append(other)
                if step == offers[other][0]:
                    offers[other][1].add(labels[voxel])

    front = list(map(tuple, np.argwhere(seeds)))
    while front or queues:
        for voxel in front:
            examine(voxel)
        # All that is in the lowest queue now lies before its fictitious voxel.
        front = [voxel for voxel in queues.pop(min(queues)) if not labels[voxel]] if queues else []
        for voxel in front:
            labels[voxel], tied[voxel] = min(offers[voxel][1]), len(offers[voxel][1]) > 1
    return labels, tied


def highest_step_from(image, start):
    """For each voxel, the highest step on the best path from the start."""
    best = np.where(start, 0, 999)
    while True:
        before = best.copy()
        for here, there in (
            way for axis in range(image.ndim) for way in (pairs(axis), pairs(axis)[::-1])
        ):
            best[here] = np.minimum(
                best[here], np.maximum(best[there], np.abs(image[here] - image[there]))
            )
        if np.array_equal(best, before):
            return best


@pytest.mark.parametrize("shape", [(30, 32), (9, 10, 11), (5, 5, 6, 6)])
@pytest.mark.parametrize("seed", range(3))
def test_flooding_is_the_papers_except_at_ties(shape, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    image = rng.integers(0, 256, shape)
    seeds = np.zeros(shape, int)
    seeds.ravel()[rng.choice(seeds.size, 6, replace=False)] = range(1, 7)
    expected, tied = literal_flooding(image, seeds)
    assert np.array_equal(grow_array(image, seeds=seeds), expected)
    kept = grow_array(image, GrowParameters(keep_watershed=True), seeds=seeds)
    assert np.array_equal(kept, expected * ~tied)

    # Large images take a shorter way, which may differ where the highest steps to two seeds tie.
    monkeypatch.setattr(flooding, "_FEW_VOXELS", 0)
    passes = np.array([highest_step_from(image, seeds == value) for value in range(1, 7)])
    found = grow_array(image, seeds=seeds).astype(int)
    assert np.array_equal(np.take_along_axis(passes, found[None] - 1, 0)[0], passes.min(axis=0))
    assert np.mean(found == expected) > 0.75


@pytest.mark.parametrize("shape", [(12, 40), (12, 20, 20), (12, 6, 6, 6)])
@pytest.mark.parametrize("noise", [0, 2])
def test_stripes_one_voxel_wide_are_separated(shape, noise):
    stripes = np.indices(shape)[0]
    image = 100 * (stripes % 2) + np.random.default_rng(0).normal(0, noise, shape)
    tolerance = 15 if noise else None
    assert same_partition(grow_array(image, GrowParameters(tolerance=tolerance)), stripes)


def test_a_plateau_is_split_evenly_and_its_middle_is_the_watershed():
    image = np.zeros((4, 22))
    image[:, -1] = 9
    seeds = np.zeros((4, 22), int)
    seeds[:, 0], seeds[:, 20] = 5, 7
    assert grow_array(image, seeds=seeds)[2].tolist() == [5] * 11 + [7] * 11
    kept = grow_array(image, GrowParameters(keep_watershed=True), seeds=seeds)
    assert kept[2].tolist() == [5] * 10 + [0] + [7] * 11


def test_automatic_seeds_give_the_objects_whatever_the_storage_and_scale():
    volume, truth = blocks()
    truth[:, 25:][truth[:, 25:] == 2] = 4
    result = grow_regions(volume)
    assert same_partition(result.labels.array, truth)
    assert (result.regions, result.tolerance) == (4, pytest.approx(5, rel=0.15))
    other = grow_regions(scans.restored(volume.with_array(volume.array / 256)))
    assert np.array_equal(labels_on_grid(other.labels, volume), result.labels.array)


def test_the_brain_of_a_real_head_with_open_ventricles():
    regions = grow_regions(scans.head(), GrowParameters(darkest=50, brightest=72, seed_margin=3))
    assert not regions.segments  # Too many
    brain = pick_structures(regions, scans.WHITE_MATTER[:1]).labels
    assert set(scans.at(brain, scans.WHITE_MATTER + scans.GREY_MATTER)) == {1}
    assert set(scans.at(brain, scans.VENTRICLES + scans.NOT_BRAIN)) == {0}
    assert 1550 < brain.array.sum() / 1000 < 1800


def test_a_mask_and_nan_stop_the_growing():
    volume, truth = blocks()
    volume.array[0, 0, 0] = np.nan
    seeds = np.zeros_like(truth)
    seeds[8, 2, 2], seeds[8, 10, 10] = 1, 2
    mask = np.indices(truth.shape)[1] < 25
    mask[:, :, 30:] = False
    expected = truth * mask * np.isfinite(volume.array)
    result = grow_regions(volume, seeds=volume.with_array(seeds), mask=volume.with_array(mask))
    assert np.array_equal(result.labels.array, expected)


def test_unusable_input_is_refused_by_its_cause():
    volume, truth = blocks()
    with pytest.raises(InputError, match="seeds are empty"):
        grow_regions(volume, seeds=volume.with_array(0 * truth))
    with pytest.raises(InputError, match="No seeds.*Raise the tolerance"):
        grow_regions(volume, GrowParameters(tolerance=0))
    with pytest.raises(InputError, match="constant"):
        grow_regions(Volume(np.ones((4, 4, 4))))
    with pytest.raises(InputError, match="Expected seeds of shape"):
        grow_array(volume.array, seeds=truth[0])
