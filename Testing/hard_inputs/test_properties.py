"""Seeded properties of every method."""

import numpy as np
import pytest

from classicseg import Volume, segment_tissues
from classicseg.imageops.resample import labels_on_grid
from Testing.support import scans
from Testing.support.jobs import JOBS, QUICK, agreement, clean_result
from Testing.support.phantoms import dice
from Testing.support.scans import restored


@pytest.mark.parametrize(
    ("name", "seed"), [(name, seed) for name in JOBS for seed in range(3 if name in QUICK else 1)]
)
def test_axis_order_flips_grey_scale_and_threads_do_not_matter_and_the_input_is_not_changed(
    name, seed, monkeypatch
):
    rng = np.random.default_rng(seed)
    clean, image = clean_result(name), JOBS[name].scan()
    for _ in range(3):
        image = restored(image, tuple(rng.permutation(3)), rng.integers(3))
    exact = 2.0 ** rng.integers(-20, 20)  # A power of two rounds nothing.
    monkeypatch.setenv("CLASSICSEG_THREADS", str(rng.choice([2, 3, 5])))
    image = image.with_array(image.array * np.float32(exact))
    image.array.flags.writeable = False
    found = labels_on_grid(JOBS[name].call(image), clean)
    assert np.array_equal(
        found, clean.array * np.float32(exact) if name == "denoise" else clean.array
    )
    if name in QUICK:
        any_scale = Volume(
            (image.array.astype(float) + exact * rng.uniform(-500, 500)) * rng.uniform(0.1, 9),
            image.ijk_to_ras,
        )
        assert agreement(name, JOBS[name].call(any_scale)) >= 0.995


@pytest.mark.parametrize("axis", range(3))
def test_duplicating_voxels_along_an_axis_leaves_the_brain_and_its_tissues(axis):
    head, known = scans.small_head(), scans.small_tissues().labels.array
    doubled = scans.regridded(head, np.repeat(head.array, 2, axis).shape)
    found = segment_tissues(doubled.with_array(np.repeat(head.array, 2, axis))).labels.array
    known = np.repeat(known, 2, axis)
    assert dice(found > 0, known > 0) >= 0.99
    assert min(dice(found == value, known == value) for value in (2, 3)) >= 0.98
