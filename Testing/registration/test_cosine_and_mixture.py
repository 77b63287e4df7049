import numpy as np
import pytest
from scipy import ndimage

from classicseg.registration.cosine import Deformation, Elasticity, field_of, inverse_of
from classicseg.registration.mixture import affine_step, mixed, moved
from classicseg.registration.sampling import affine, lattice, rotation, sample_vectors


def texture(seed, shape=(24, 28, 20)):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return (noise / noise.std()).astype(np.float32)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_and_its_gradient_are_those_of_linear_interpolation(seed):
    rng = np.random.default_rng(seed)
    table, evidence = rng.random((6, 7, 8, 4), np.float32), rng.random((50, 4), np.float32)
    points = (2 * rng.integers(1, 5, (3, 50)) + rng.uniform(1.1, 2.9, (3, 50))).astype(np.float32)

    def literal(at):
        rows = [
            ndimage.map_coordinates(table[..., k].astype(float), at / 2 - 0.5, order=1)
            for k in range(4)
        ]
        return (np.transpose(rows) * evidence).sum(axis=1)

    value, gradient = mixed(table, 2, points, evidence)
    assert value == pytest.approx(literal(points), abs=1e-5)
    for step, slope in zip(0.05 * np.eye(3)[..., None], gradient, strict=True):
        assert slope == pytest.approx(
            (literal(points + step) - literal(points - step)) / 0.1, abs=1e-4
        )


@pytest.mark.parametrize("seed", range(3))
def test_affine_steps_climb_to_the_true_pose(seed):
    first = 1 / (1 + np.exp(-3 * texture(seed)))
    table = np.stack([first, 1 - first], axis=-1)
    points = np.random.default_rng(seed).uniform(9, 31, (3, 8000)).astype(np.float32)
    is_first = np.random.default_rng(9).random(8000) < mixed(first, 2, points)[0]
    evidence = np.stack([is_first, ~is_first], axis=1).astype(np.float32)
    pose = affine(1.02 * rotation(np.array([0.03, -0.02, 0.02])), np.array([0.5, -1, 0]))
    for _ in range(12):
        likelihood, gradient = mixed(table, 2, moved(pose, points), evidence)
        pose = affine_step(pose, moved(pose, points), gradient / likelihood)
    assert np.abs(moved(pose, points) - points).mean() < 0.25  # An eighth of a voxel


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_field_is_recovered_and_inverted(seed):
    image, inner = texture(seed), np.zeros((24, 28, 20), bool)
    inner[3:-3, 3:-3, 3:-3] = True
    true = field_of(
        np.random.default_rng(seed).normal(0, 0.25, (3, 2, 3, 2)).astype("f4"), inner.shape
    )
    field = Deformation(inner, 2, Elasticity(24, 0.3, 2))
    wanted = mixed(image, 2, field.points + true[:, inner])[0]
    for _ in range(6):
        shown, slopes = mixed(image, 2, field.points + field.displacements())
        field.step(slopes, residuals=wanted - shown)
    assert np.abs(field.displacements() - true[:, inner]).mean() < 0.35 * np.abs(true).mean()
    back = np.moveaxis(inverse_of(true, 2), 0, -1)
    assert np.abs(back + sample_vectors(true, lattice(inner.shape) + back / 2)).max() < 0.01


def test_momentum_takes_cautious_steps_further():
    image, inner = texture(0), np.pad(np.ones((18, 22, 14), bool), 3)

    def left(momentum):
        field = Deformation(inner, 2, Elasticity(24, 0.3, 2, gain=0.15, momentum=momentum))
        wanted = mixed(image, 2, field.points + 1)[0]
        for _ in range(6):
            shown, slopes = mixed(image, 2, field.points + field.displacements())
            field.step(slopes, residuals=wanted - shown)
        return np.abs(field.displacements() - 1).mean()

    assert left(0.4) < 0.8 * left(0)
