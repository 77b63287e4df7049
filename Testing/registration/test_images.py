import numpy as np
import pytest

from classicseg.core.progress import silent
from classicseg.registration.demons import register
from classicseg.registration.intensities import local_contrast
from classicseg.registration.pose import Template, locate
from classicseg.registration.sampling import Image, affine, blur, lattice, rotation, sample

TEXTURE = blur(np.random.default_rng(0).normal(size=(81, 81)), 2.5)
TEXTURE /= TEXTURE.std()


def test_demons_recover_a_shift_under_another_gain_and_a_bias_field():
    scan = 3 * np.roll(TEXTURE, (2, -3), (0, 1)) + np.linspace(0, 2, 81, dtype=np.float32)
    field = register([scan], [TEXTURE], np.ones_like(scan), None, silent)
    assert np.median(field, axis=(1, 2)) == pytest.approx((-2, 3), abs=0.3)


def test_a_template_is_found_in_a_turned_and_shifted_scan():
    to_model = affine(np.eye(2), -40)
    weight = (np.linalg.norm(lattice(TEXTURE.shape) - 40, axis=-1) < 25).astype(np.float32)
    template = Template(local_contrast(Image(TEXTURE, to_model), 1).array, weight, to_model, 1.0)
    true = affine(rotation(np.radians([130])), [12, -7])
    pose, match = locate(template, Image(5 * TEXTURE + 9, true @ to_model), None, silent)
    assert pose == pytest.approx(true, abs=0.1)
    assert match > 0.95


def test_a_large_match_beats_a_shrunken_one_that_correlates_a_little_better():
    to_model = affine(np.eye(2), -40)
    weight = (np.linalg.norm(lattice(TEXTURE.shape) - 40, axis=-1) < 25).astype(np.float32)
    template = Template(local_contrast(Image(TEXTURE, to_model), 1).array, weight, to_model, 2.0)
    noise = blur(np.random.default_rng(1).normal(size=TEXTURE.shape), 2.5)
    noisy = TEXTURE + 0.5 * noise / noise.std()
    large, small = (
        sample(image, (lattice((101, 101)) - 50) / scale + 40)
        for image, scale in ((noisy, 1.3), (TEXTURE, 0.87))
    )
    pose, _ = locate(template, Image(np.hstack([large, small]), np.eye(3)), None, silent)
    assert pose == pytest.approx(affine(1.3 * np.eye(2), 50), abs=0.5)


def test_demons_follow_fine_detail_on_a_small_3d_grid():
    model = blur(np.random.default_rng(0).normal(size=(24, 24, 24)), 1.0)
    model /= model.std()
    moves = np.zeros((*model.shape, 3), np.float32)
    moves[..., 0] = np.sin(2 * np.pi * np.arange(24) / 12)
    scan = sample(model, lattice(model.shape) + moves)
    field = register([scan], [model], np.ones_like(scan), None, silent)
    assert np.abs(field[0] - moves[..., 0]).mean() < 0.25
