import heapq
from itertools import count

import numpy as np
import pytest
from scipy import ndimage

from classicseg import InputError, Volume, WatershedParameters, denoise, find_primitives
from classicseg.core.progress import silent
from classicseg.imageops.resample import labels_on_grid
from classicseg.watershed.basins import watershed_basins
from classicseg.watershed.merging import merge_order
from Testing.support.phantoms import blocks, water_phantom
from Testing.support.scans import restored


def same_partition(first, second):
    pairs = np.unique([first.ravel(), second.ravel()], axis=1).shape[1]
    return pairs == len(np.unique(first)) == len(np.unique(second))


def immersion(relief, structure):
    """Flood from the minima, lowest voxel first."""
    labels, _ = ndimage.label(
        ndimage.minimum_filter(relief, footprint=structure, mode="nearest") == relief, structure
    )
    order = count()
    queue = sorted((relief[tuple(v)], next(order), tuple(v)) for v in np.argwhere(labels))
    while queue:
        voxel = heapq.heappop(queue)[2]
        for other in map(tuple, np.argwhere(structure) - 1 + voxel):
            if (
                all(0 <= x < n for x, n in zip(other, relief.shape, strict=True))
                and not labels[other]
            ):
                labels[other] = labels[voxel]
                heapq.heappush(queue, (relief[other], next(order), other))
    return labels


@pytest.mark.parametrize(("connectivity", "rank"), [(6, 1), (26, 3)])
@pytest.mark.parametrize("seed", range(2))
def test_the_basins_are_those_of_immersion(connectivity, rank, seed):
    relief = np.random.default_rng(seed).random((7, 9, 10), np.float32)
    labels, basins = watershed_basins(relief, connectivity)
    assert same_partition(labels, immersion(relief, ndimage.generate_binary_structure(3, rank)))
    assert np.unique(labels).tolist() == list(range(1, basins + 1))


@pytest.mark.parametrize("connectivity", [6, 26])
def test_a_plateau_is_split_evenly_and_a_flat_minimum_is_one_basin(connectivity):
    relief = np.tile(np.array([0, 0, 0] + [5] * 20 + [2], np.float32), (4, 5, 1))
    relief[0, 0, 0] = np.inf
    labels, basins = watershed_basins(relief, connectivity)
    expected = np.tile([1] * 13 + [2] * 11, (4, 5, 1))
    expected[0, 0, 0] = 0
    assert basins == 2
    assert np.array_equal(labels, expected)


def literal_merge(labels, image, merges):
    labels = labels.copy()
    for _ in range(merges):
        values, sizes = np.unique(labels, return_counts=True)
        smallest = labels == values[sizes.argmin()]

        def t_statistic(other, a=image[smallest]):
            b = image[labels == other]
            variance = (a.size * a.var() + b.size * b.var()) / max(a.size + b.size - 2, 1)
            return abs(a.mean() - b.mean()) / np.sqrt(
                max(variance, 0.01) * (1 / a.size + 1 / b.size)
            )

        labels[smallest] = min(
            np.unique(labels[ndimage.binary_dilation(smallest) & ~smallest]), key=t_statistic
        )
    return labels


@pytest.mark.parametrize("seed", range(3))
def test_merging_is_smallest_first_by_t_and_every_level_comes_from_one_order(seed):
    rng = np.random.default_rng(seed)
    basins, basin_count = watershed_basins(rng.random((6, 9, 10), np.float32), 6)
    image = (
        rng.normal(size=basins.shape) * (basins % 3 > 0) + rng.normal(size=basin_count + 1)[basins]
    )
    order = merge_order(basins, basin_count, image, 0.01, 0.9, silent)
    for level in (0, 0.5, 0.9):
        assert same_partition(
            order.regions(level)[basins], literal_merge(basins, image, int(level * basin_count))
        )


def test_primitives_keep_to_the_objects():
    volume, truth = blocks()
    found = find_primitives(volume)
    labels = found.labels(0.5).array
    assert labels.max() == found.order.count - found.order.count // 2
    assert np.unique([labels.ravel(), truth.ravel()], axis=1).shape[1] == labels.max()


def test_the_primitives_come_from_the_denoised_image_and_are_fewer_for_it():
    image, _ = water_phantom(156)
    found, raw = find_primitives(image), find_primitives(image, WatershedParameters(denoise=False))
    difference = denoise(image).image.array - found.image.array * found.noise.deviation
    assert np.ptp(difference) < 1e-3
    assert found.order.count < raw.order.count


@pytest.mark.parametrize("seed", range(3))
def test_single_voxels_merge_in_turn_though_each_choice_changes_the_next(seed):
    basins = np.arange(1, 121, dtype=np.int32).reshape(4, 5, 6)
    image = np.random.default_rng(seed).normal(size=basins.shape) + basins
    order = merge_order(basins, 120, image, 0.01, 0.95, silent)
    for level in (0.25, 0.95):
        expected = literal_merge(basins, image, int(level * 120))
        assert same_partition(order.regions(level)[basins], expected)


def test_merging_passes_over_a_region_without_neighbours_and_ends_when_none_touch():
    basins = np.array([[[1, 0, 2, 2, 3, 3, 3, 4, 4, 4, 4]]], np.int32)
    order = merge_order(basins, 4, np.zeros(basins.shape), 0.01, 0.95, silent)
    assert (order.absorbed.tolist(), order.into.tolist()) == ([2, 4], [3, 3])


def test_slabs_do_not_change_the_primitives(monkeypatch):
    volume, _ = blocks()
    monkeypatch.setattr("classicseg.core.threads._SLAB_VOXELS", 1)
    taller = Volume(np.concatenate([volume.array] * 2))
    in_slabs = find_primitives(taller).labels(0.5).array
    monkeypatch.undo()
    assert np.array_equal(in_slabs, find_primitives(taller).labels(0.5).array)


def test_storage_scale_and_threads_do_not_matter(monkeypatch):
    volume, _ = blocks()
    expected = find_primitives(volume).labels(0.5).array
    monkeypatch.setenv("CLASSICSEG_THREADS", "3")
    found = find_primitives(restored(volume.with_array(volume.array * 4))).labels(0.5)
    assert np.array_equal(labels_on_grid(found, volume), expected)


def test_a_mask_limits_the_primitives():
    volume, truth = blocks()
    labels = find_primitives(volume, mask=volume.with_array(truth > 1)).labels(0.5).array
    assert np.array_equal(labels > 0, truth > 1)
    with pytest.raises(InputError, match="mask is empty"):
        find_primitives(volume, mask=volume.with_array(truth > 9))
