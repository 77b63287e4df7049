import numpy as np
import pytest
from scipy.optimize import least_squares

from classicseg.registration.sampling import (
    Image,
    affine,
    blur,
    lattice,
    rotation,
)
from classicseg.shape.appearance import Appearance, clique_margins, profiles_at
from classicseg.shape.search import Group, remove_outliers
from classicseg.shape.statistics import Distribution, mean_shape
from classicseg.shape.surface import Mesh, boundary, loops
from classicseg.shape.validation import signed_distance

ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
RING = Mesh(np.column_stack([np.arange(16), np.roll(np.arange(16), -1)]), 16)


def ovals(count, seed=0):
    """Two true modes, in random poses."""
    rng = np.random.default_rng(seed)
    radii = (
        10
        + rng.normal(0, 1, (count, 1)) * np.cos(2 * ANGLES)
        + rng.normal(0, 0.5, (count, 1)) * np.sin(3 * ANGLES)
    )
    shapes = radii[..., None] * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
    return np.array(
        [
            s @ rotation(rng.normal(0, 0.5, 1)) * rng.uniform(0.8, 1.2) + rng.normal(0, 9, 2)
            for s in shapes
        ]
    )


def test_the_closed_form_mean_minimises_equation_4():
    shapes = ovals(5)

    def residuals(unknowns):
        mean, poses = unknowns[:32].reshape(16, 2), unknowns[32:].reshape(4, 4)
        moved = [
            shape @ [[a, c], [-c, a]] + [b, d]
            for shape, (a, b, c, d) in zip(shapes, poses, strict=False)
        ]
        return (mean - np.array([*moved, shapes[-1]])).ravel()

    literal = least_squares(residuals, np.zeros(48)).x[:32].reshape(16, 2)
    assert mean_shape(shapes) == pytest.approx(literal, abs=1e-5)


def test_the_modes_are_the_true_ones_and_rebuild_a_new_shape():
    shapes = ovals(60)
    model = Distribution.of(shapes, shapes[0])
    assert len(model.variances) == 2
    assert model.variances[0] / model.variances[1] == pytest.approx(4, rel=0.5)
    (new,) = ovals(1, seed=7)
    assert model.nearest(new) == pytest.approx(new, abs=0.15)


def test_an_outlier_is_found_and_replaced_but_noise_is_left():
    shapes = ovals(30)
    model = Distribution.of(shapes, shapes[0])
    true = shapes[3] + np.random.default_rng(0).normal(0, 0.1, (16, 2))
    assert not model.outliers(true, floor=1.5).any()
    wrong = true.copy()
    wrong[4] += 0.8 * (true[4] - true.mean(axis=0))
    assert np.flatnonzero(model.outliers(wrong, floor=1.5)).tolist() == [4]
    assert remove_outliers(Group(np.arange(16), RING, model, None), None, wrong) == pytest.approx(
        true, abs=0.4
    )


def test_profiles_ignore_the_grey_scale_and_cliques_answer_only_to_a_border():
    disc = 50 * blur(np.linalg.norm(lattice((41, 41)) - 20, axis=-1) < 10, 0.7)
    normals = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
    edge = 20 + 10 * normals
    assert profiles_at(3 * disc + 7, edge, normals) == pytest.approx(
        profiles_at(disc, edge, normals), abs=0.01
    )
    assert clique_margins(disc, edge, normals).min() > 35
    assert clique_margins(disc, 20 + 4 * normals, normals).max() < 1
    learned = Appearance.of([disc], [edge], RING)
    assert not learned.weak.any() and learned.terms(disc, edge, normals)[1].mean() >= 0.66
    assert Appearance.of([0 * disc], [edge], RING).weak.all()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_boundary_of_a_ball_is_closed_round_and_faces_outwards(dimensions):
    ball = blur(np.linalg.norm(lattice((31,) * dimensions) - 15, axis=-1) < 10.2, 0.8)
    points, faces = boundary(ball, 0.5, 2.0)
    outwards = points - 15
    assert np.linalg.norm(outwards, axis=1) == pytest.approx(10.2, abs=0.4)
    assert (Mesh(faces, len(points)).normals(points) * outwards).sum(axis=1).min() > 9
    if dimensions == 2:
        assert [len(loop) for loop in loops(faces)] == [len(points)]
    else:
        assert len(points) - len(faces) / 2 == 2  # Euler's formula for a sphere


def test_the_border_lies_half_a_voxel_out_along_each_axis_of_an_anisotropic_grid():
    box = np.pad(np.ones((5, 21), bool), 4)
    distance = signed_distance(Image(box, affine(np.diag([3.0, 0.5]))))
    assert distance[3:5, 14] == pytest.approx((1.5, -1.5))
    assert distance[6, 3:5] == pytest.approx((0.25, -0.25))
