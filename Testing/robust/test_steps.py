from itertools import product

import numpy as np
import pytest

from classicseg.imageops.estimators import shortest_half
from classicseg.robust.extraction import extract_classes
from classicseg.robust.labelling import OUTSIDE, Labelling
from classicseg.robust.local_modes import analysis_windows, enhanced_mode
from classicseg.robust.tracking import Track


def literal_mode(values):
    ordered = sorted(v for v in values if not np.isnan(v))
    half = len(ordered) // 2 + 1
    runs = [
        (ordered[i + half - 1] - ordered[i], ordered[i]) for i in range(len(ordered) - half + 1)
    ]
    least = min(runs)[0]
    return np.mean(
        [start + width / 2 for width, start in runs if width == least]
    ), 1.4826 * least / 2


@pytest.mark.parametrize("size", [1, 2, 9, 24, 25])
def test_the_shortest_half_is_the_papers_with_ties_and_gaps(size):
    rng = np.random.default_rng(size)
    rows = rng.integers(0, 30, (50, size)).astype(float)
    rows[:, 1:][rng.random((50, size - 1)) < 0.3] = np.nan
    assert np.transpose(shortest_half(rows)) == pytest.approx(
        np.array([literal_mode(r) for r in rows])
    )


def test_the_enhanced_mode_holds_on_the_papers_step_where_the_plain_one_drifts():
    rng = np.random.default_rng(0)
    rows = np.concatenate([rng.normal(100, 25, (200, 100)), rng.normal(175, 25, (200, 80))], axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(rows, 15, axis=1)[:, ::3]
    mode, spread = enhanced_mode(windows.mean(axis=-1), windows.std(axis=-1, ddof=1))
    assert (np.median(mode), np.median(spread)) == pytest.approx((100, 25), abs=2)
    assert np.median(shortest_half(rows)[0]) > 106


def test_analysis_windows_leave_out_masked_voxels():
    triplet = np.random.default_rng(0).normal(size=(3, 5, 6))
    triplet[0, 1, 1] = triplet[:, :, 4:] = np.nan
    means, deviations = analysis_windows(triplet)
    window = triplet[:, 1:4, 1:4]
    assert (means[2, 2], deviations[2, 2]) == pytest.approx(
        (np.nanmean(window), np.nanstd(window, ddof=1))
    )
    assert np.isnan(means[:, 4:]).all()


def test_leftover_sets_how_many_classes_are_extracted():
    rng = np.random.default_rng(0)
    levels = np.sort(np.repeat([0.2, 0.5, 0.8], [900, 80, 20]) + rng.normal(0, 0.005, 1000))
    for leftover, expected in ((0.2, [0.2]), (0.05, [0.2, 0.5]), (0.001, [0.2, 0.5, 0.8])):
        found = extract_classes(levels, np.full(1000, 0.04), leftover, 0.03)
        assert [candidate.level for candidate in found] == pytest.approx(expected, abs=0.003)


def literal_labels(stack, levels, spread, widths, seed_neighbours, grow_neighbours):
    """Section 3.3, one voxel at a time, with each round reading the labels of the round before."""
    labels = np.where(np.isnan(stack), OUTSIDE, 0)
    steps = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])

    def one_round(width, seeding):
        before = labels.copy()
        for voxel in np.argwhere(before == 0):
            around = tuple((voxel + steps).T)
            offers = []
            for label, level in enumerate(levels, 1):
                distance = abs(stack[tuple(voxel)] - level) / spread
                support = (before[around] == label) | (
                    seeding & (np.abs(stack[around] - level) / spread <= width)
                )
                needed = (
                    seed_neighbours * np.mean(before[around] != OUTSIDE)
                    if seeding
                    else grow_neighbours
                )
                if distance <= width and support.sum() >= needed - 1e-9:
                    offers.append((-support.sum(), 0 if seeding else distance, label))
            labels[tuple(voxel)] = min(offers)[2] if offers else 0
        return (labels != before).any()

    for width in widths:
        one_round(width, seeding=True)
        while one_round(width, seeding=False):
            pass
    return labels


@pytest.mark.parametrize(("seed", "grow_neighbours"), [(0, 1), (1, 1), (2, 6)])
def test_seeding_and_growing_are_the_literal_algorithm(seed, grow_neighbours):
    rng = np.random.default_rng(seed)
    image = np.where(np.arange(12) < 6, 0.3, 0.5) + rng.normal(0, 0.09, (5, 8, 12))
    stack = np.pad(image, 1, constant_values=np.nan).astype(np.float32)
    tracks = [Track(*np.tile([[level], [0.08], [0.08], [1]], 5)) for level in (0.3, 0.5)]
    labelling = Labelling(stack, tracks)
    for width in (1, 1.5, 2):
        labelling.plant_seeds(width, 15, lambda: None)
        labelling.grow(width, grow_neighbours, lambda: None)
    expected = literal_labels(stack, (0.3, 0.5), 0.08, (1, 1.5, 2), 15, grow_neighbours)
    assert np.array_equal(labelling.labels, expected)
    assert set(np.unique(expected)) == {0, 1, 2, OUTSIDE}
