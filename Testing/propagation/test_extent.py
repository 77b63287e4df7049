"""Structures end, and propagation says when it cannot see where."""

import numpy as np
import pytest
import scipy

from classicseg import Session, SessionParameters, Volume, grow_regions, propagate
from classicseg.imageops.drawn import drawn_slices
from classicseg.imageops.planes import plane_of
from classicseg.imageops.resample import labels_on_grid
from classicseg.propagation.extent import train
from classicseg.propagation.extent.cues import Evidence
from classicseg.propagation.extent.deciding import decided
from classicseg.propagation.extent.drawing import Drawing
from classicseg.propagation.extent.examples import Example, examples_in
from classicseg.propagation.extent.grid import Grid
from classicseg.propagation.extent.prior import shape_prior
from classicseg.propagation.extent.walker import Walker
from Testing.support.phantoms import dice
from Testing.support.scans import regridded, restored

SHAPE = (44, 30, 30)
K, J, I = np.indices(SHAPE)  # noqa: E741


def ellipsoid(centre, radii):
    return sum(((x - c) / r) ** 2 for x, c, r in zip((K, J, I), centre, radii, strict=True)) < 1


BALL = ellipsoid((22, 15, 15), (8.5,) * 3)


def noisy(levels, seed=0, mottling=0):
    rng = np.random.default_rng(seed)
    texture = scipy.ndimage.gaussian_filter(rng.normal(size=SHAPE), 1.2)
    return Volume(100 + levels + mottling * texture / texture.std() + rng.normal(0, 4, SHAPE))


def slices_of(truth, *keys):
    labels = np.zeros(SHAPE, np.uint8)
    for key in keys:
        labels[plane_of(key)] = truth[plane_of(key)]
    return Volume(labels)


def painted(image, truth, *keys, **settings):
    session = Session.prepare(image, SessionParameters(**settings))
    session.paint(slices_of(truth, *keys))
    return session


def grid_of(image, truth, *keys):
    known = slices_of(np.ones(SHAPE), *keys).array > 0
    primitives = np.ones(SHAPE, int)
    return Grid.of(Drawing(image.array / 4, primitives, np.ones(3), truth & known, known, [*keys]))


@pytest.mark.parametrize("axis", range(3))
def test_with_no_border_one_slice_gives_a_ball_and_a_warning(axis):
    result = propagate(noisy(0, axis), slices_of(BALL, (axis, (22, 15, 15)[axis])))
    assert dice(result.labels.array > 0, BALL) > 0.8
    assert result.warnings[0].startswith("Structure 1 ends on no visible border")
    assert result.estimates()["next_slices"][0]["axis"] != "kji"[axis]


@pytest.mark.parametrize("seed", range(3))
def test_a_visible_end_wins_over_the_prior_with_no_warning(seed):
    rng = np.random.default_rng(seed)
    truth = ellipsoid((22 + rng.uniform(-3, 3), 15, 15), (rng.uniform(5, 14), 9, 8))
    result = propagate(noisy(45 * truth, seed, mottling=9), slices_of(truth, (0, 22)))
    assert dice(result.labels.array > 0, truth) > 0.93 and not result.warnings


@pytest.mark.parametrize("mottling", [0, 8])
def test_a_structure_does_not_leak_through_a_neck_into_more_of_its_kind(mottling):
    other = (K > 31) | (np.hypot(J - 15, I - 15) < 4) & (K > 22)
    image = noisy(60 * (BALL | other), mottling=mottling)
    found = propagate(image, slices_of(BALL, (0, 22))).labels.array > 0
    assert dice(found, BALL) > 0.9 and found[32:].sum() < 0.1 * BALL.sum()


@pytest.mark.parametrize("rule", ["walk", "patches"])
def test_a_tube_that_leaves_the_image_is_followed_and_warned_of(rule):
    tube = np.hypot(J - 15, I - 15) < 5
    session = painted(noisy(60 * tube), tube, (0, 22), rule=rule)
    session.run()
    assert dice(session.labels.array > 0, tube) > 0.98
    assert "reaches the edge" in session.warnings()[0]


@pytest.mark.parametrize("rule", ["walk", "patches"])
def test_what_goes_on_as_far_as_it_is_looked_for_is_said_to_run_on(rule):
    tube = np.hypot(J - 15, I - 15) < 4
    image = noisy(40 * tube + 20 * np.sin(J) * np.sin(I))
    session = painted(image, tube, (0, 22), rule=rule)
    session.combine()
    assert session.labels.array[10].any() and any("runs on" in one for one in session.warnings())


def test_stepping_running_and_combining_end_alike_and_the_warning_is_undone_and_saved():
    session = painted(noisy(0), BALL, (0, 22))
    found = []
    for action in (session.run, session.combine):
        assert not session.warnings()
        action()
        found.append(session.labels.array > 0)
        resumed = Session(session.primitives, session.parameters)
        resumed.restore(session.saved())
        assert resumed.warnings(name="It") == session.warnings(name="It") != ()
        session.undo()
    for direction in (1, -1):
        while session.step(direction) is not None:
            pass
    assert dice(*found) > 0.999 and dice(session.labels.array > 0, found[0]) > 0.93


def test_a_second_run_takes_back_what_a_crossing_slice_rules_out():
    flat = ellipsoid((22, 15, 15), (3.5, 10, 10))
    session = painted(noisy(0), flat, (0, 22))
    session.run()
    assert session.labels.array[28].any()
    session.outline(
        [(4.5, 15, 19.5), (25.5, 15, 19.5), (25.5, 15, 24.5), (4.5, 15, 24.5)], snap=False
    )
    session.run()
    assert not session.labels.array[28:].any()


def test_drawing_the_suggested_slice_mends_an_unseen_shape_in_any_storage():
    truth = ellipsoid((25, 15, 15), (17, 7, 7))
    image, start = noisy(0), slices_of(truth, (0, 22))
    session = painted(image, truth, (0, 22))
    axis, index = session.suggest_slice()
    assert np.array_equal(session.labels.array, start.array)
    more = slices_of(truth, (0, 22), ("kji".index(axis), index))
    one, two = (propagate(image, each).labels.array > 0 for each in (start, more))
    assert dice(two, truth) > max(0.85, dice(one, truth) + 0.15)

    other = Session.prepare(restored(image))
    other.paint(start)
    assert other.suggest_slice() == {"j": ("i", index), "i": ("k", 29 - index)}[axis]
    other.combine()
    session.combine()
    assert np.array_equal(labels_on_grid(other.labels, image), session.labels.array)


def test_a_tip_of_one_pixel_is_a_drawn_slice_but_a_line_across_slices_is_not():
    painted = slices_of(BALL, (0, 22)).array > 0
    painted[13, 15, 15] = painted[33:38, 15, 15] = True
    assert sorted(drawn_slices(painted)) == [(0, 13), (0, 22)]
    painted[19] = BALL[19]
    painted[2, 15, 15] = True  # Stray paint
    assert sorted(drawn_slices(painted)) == [(0, 13), (0, 19), (0, 22)]


def test_a_structure_drawn_at_its_waist_keeps_both_lobes():
    truth = ellipsoid((15, 15, 15), (9, 10, 10)) | ellipsoid((29, 15, 15), (9, 10, 10))
    result = propagate(noisy(45 * truth, mottling=9), slices_of(truth, (0, 22)))
    assert dice(result.labels.array > 0, truth) > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_the_prior_gives_an_ellipsoid_back_from_crossing_or_parallel_slices(seed):
    radii = np.random.default_rng(seed).uniform((8, 7, 7), (19, 13, 13))
    truth = ellipsoid((22, 15, 15), radii)
    parallel = [(0, round(22 + part * (radii[0] - 0.6))) for part in (-1, -0.5, 0, 0.5, 1)]
    for keys in ([(0, 22), (1, 15), (2, 15)], parallel):
        assert dice(shape_prior(grid_of(noisy(0), truth, *keys), np.zeros(1)) > 0, truth) > 0.94


def test_the_walk_is_close_to_the_exact_solution_of_its_system():
    image = Volume(noisy(40 * BALL).array[16:28, 4:16, 4:16])
    inside = np.zeros(image.shape, bool)
    inside[6] = BALL[22, 4:16, 4:16]
    grid = Grid.of(Drawing(image.array / 4, 1 + inside, np.ones(3), inside, inside, [(0, 6)]))
    walker = Walker.on(grid, np.ones((1, 1, 1), bool))
    steps = scipy.sparse.diags(walker.steps, walker.strides)
    system = scipy.sparse.csgraph.laplacian(steps + steps.T) + scipy.sparse.diags(
        walker.pull.ravel()
    )
    chances = np.random.default_rng(0).random(image.shape).astype(np.float32)
    exact = scipy.sparse.linalg.spsolve(system.tocsc(), (walker.pull * chances).ravel())
    assert np.abs(walker.spread(chances).ravel() - exact).max() < 0.01


def test_fitting_the_weights_improves_on_its_start():
    truth = ellipsoid((25, 15, 15), (13, 7, 7))
    example = Example(Evidence.of(grid_of(noisy(0), truth, (0, 22))), truth * 1.0)
    scores = [
        dice(decided(example.evidence, train.fitted([example] * 3, epochs)).log_odds > 0, truth)
        for epochs in (1, 12)
    ]
    assert scores[1] > scores[0] + 0.05


def test_examples_are_drawn_from_a_labelled_scan():
    example = next(examples_in(noisy(40 * BALL), 16 * BALL, np.random.default_rng(0)))
    drawn = example.evidence.grid.inside > 0.5
    assert (
        drawn.any() and example.truth[drawn].min() > 0.5 and example.truth.sum() > 3 * drawn.sum()
    )


def test_training_refuses_a_bad_output_before_it_reads_a_scan(tmp_path, capsys):
    assert train.main(["absent_T1.nii", "-o", str(tmp_path / "nowhere" / "weights.json")]) == 2
    assert "output folder" in capsys.readouterr().err


@pytest.mark.parametrize("index", [21, 22, 23])
def test_a_slice_drawn_on_a_finer_grid_is_not_lost_between_thick_ones(index):
    thick = regridded(noisy(60 * BALL), (15, 30, 30))
    found = propagate(thick, slices_of(BALL, (0, index))).labels
    assert dice(labels_on_grid(found, Volume(BALL)) > 0, BALL) > 0.85
    assert painted(thick, BALL, (0, index)).labels.array.any(axis=(1, 2)).sum() == 1
    grown = grow_regions(thick, seeds=slices_of(2 - BALL, (0, index))).labels
    assert dice(labels_on_grid(grown, Volume(BALL)) == 1, BALL) > 0.85
