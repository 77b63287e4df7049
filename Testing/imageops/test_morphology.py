from itertools import product

import numpy as np
import pytest
from scipy import ndimage

from classicseg.core import threads
from classicseg.imageops import morphology


@pytest.fixture(autouse=True)
def many_slabs(monkeypatch):
    monkeypatch.setattr(threads, "_SLAB_VOXELS", 1)


def blobs(seed, share=0.3):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(26, 18, 20)), 1.5)
    return field > np.quantile(field, 1 - share)


@pytest.mark.parametrize("spacing", [1, 2, (0.5, 1, 1), (1, 3, 0.7), (1.3, 1.3, 5)])
@pytest.mark.parametrize("radius", [1, 1.5, 3, 12])
def test_dilation_and_erosion_are_by_a_ball_in_millimetres(radius, spacing):
    mask = blobs(int(radius), 0.3 / radius**2)
    distance = ndimage.distance_transform_edt(~mask, spacing)
    near = distance <= radius
    assert np.array_equal(morphology.dilate(mask, radius, spacing), near)
    assert np.array_equal(morphology.erode(~mask, radius, spacing), ~near)
    found = morphology.distance_to(mask, radius, spacing)
    assert found[near] == pytest.approx(distance[near], abs=0.01) and (found[~near] > radius).all()


def test_closing_fills_a_slit_and_does_not_cling_to_the_edge():
    block = np.zeros((20, 20, 20), bool)
    block[1:19, 1:19, 1:19] = True
    slit = block.copy()
    slit[:, 9:11] = False
    closed = morphology.close(slit, 3, np.array([1, 1, 0.5]))
    assert closed[4:16, 9:11, 4:16].all()
    assert not (closed & ~block).any()


@pytest.mark.parametrize("seed", range(3))
def test_hole_filling_agrees_with_scipy(seed):
    mask = blobs(seed, 0.85)
    assert np.array_equal(morphology.fill_holes(mask), ndimage.binary_fill_holes(mask))


@pytest.mark.parametrize("seed", range(3))
def test_geodesic_distance_is_the_shortest_chamfer_path(seed):
    within = blobs(seed, 0.5)
    start = within & blobs(seed + 9, 0.02)
    literal = np.pad(np.where(start, 0.0, np.inf), 1, constant_values=np.inf)
    for _ in range(8):
        for step in product((-1, 0, 1), repeat=3):
            moved = np.roll(literal, step, (0, 1, 2)) + 2 + np.count_nonzero(step)
            literal = np.where(np.pad(within, 1), np.minimum(literal, moved), np.inf)
    found = morphology.geodesic_distance(start, within, 6)
    assert np.array_equal(np.minimum(found, 19), np.minimum(literal[1:-1, 1:-1, 1:-1], 19))


@pytest.mark.parametrize("shape", [(5, 6, 7), (1, 4, 2), (3, 1, 1), (4, 9)])
def test_sums_over_faces_and_cubes_do_not_wrap_round_the_edges(shape):
    array = np.asfortranarray(np.random.default_rng(0).integers(0, 99, shape))
    for summed, reach in ((morphology.over_faces, 1), (morphology.over_cube, len(shape))):
        kernel = ndimage.generate_binary_structure(len(shape), reach).astype(int)
        assert np.array_equal(
            summed(np.add, array), ndimage.convolve(array, kernel, mode="constant")
        )
