import numpy as np
import pytest

from classicseg import (
    Cancelled,
    InputError,
    Session,
    SessionParameters,
    Volume,
    propagate,
    read_volume,
)
from classicseg.imageops.resample import labels_on_grid
from Testing.support.phantoms import ROUGH_CURVE, blocks, dice, drawn, oblique, water_phantom
from Testing.support.scans import restored

IMAGE, TRUTH = blocks(matrix=oblique(spacing=(1, 1, 1.5)))
BRIGHT = TRUTH == 3
SQUARE = IMAGE.to_ras(ROUGH_CURVE)


@pytest.fixture(scope="module")
def primitives():
    return Session.prepare(IMAGE).primitives


@pytest.fixture
def session(primitives):
    return Session(primitives, SessionParameters())


@pytest.mark.parametrize("spacing", [(0.2, 0.2, 0.22), (0.15, 0.15, 0.45)])
def test_a_phantoms_volume_is_right_from_any_direction(spacing):
    image, fraction = water_phantom(156, spacing)
    for axis in range(3):
        result = propagate(image, image.with_array(drawn(fraction > 0.5, [axis])))
        assert result.labels.array.sum() * image.voxel_volume == pytest.approx(156, rel=0.01)


def test_a_start_near_the_pole_still_finds_it_all_in_any_storage():
    image, fraction = water_phantom(316)
    start = image.with_array(7 * drawn(fraction > 0.5, [0], place=np.argwhere(fraction > 0.5)[400]))
    result = propagate(restored(image), start)
    assert [segment.value for segment in result.segments] == [7]
    assert dice(labels_on_grid(result.labels, image) == 7, fraction > 0.5) > 0.99


@pytest.mark.parametrize("rule", ["patches", "primitives"])
def test_a_curve_then_steps_that_stop_where_the_structure_ends(primitives, rule):
    session = Session(primitives, SessionParameters(rule=rule))
    session.outline(SQUARE, snap=False)
    assert np.count_nonzero(session.labels.array != drawn(BRIGHT, [0], [8])) > 30
    session.undo()
    session.outline(SQUARE)
    assert np.array_equal(session.labels.array, drawn(BRIGHT, [0], [8]))
    assert [session.step(1) for _ in range(6)] == [9, 10, 11, 12, None, None]
    assert session.volume_mm3() == pytest.approx(5 * 600 * 1.5, rel=0.02)
    session.run(-1)
    assert dice(session.labels.array > 0, BRIGHT) > 0.99


def test_clicks_alone_can_start_along_any_axis(session):
    while (missing := np.argwhere(BRIGHT[:, :, 44] & (session.labels.array[:, :, 44] == 0))).size:
        session.click(IMAGE.to_ras([*missing[0], 44]), axis="i")
    assert session.step(-1) == 43
    session.run()
    assert dice(session.labels.array > 0, BRIGHT) > 0.99


def test_the_merge_level_sets_what_a_click_takes(session):
    sizes = []
    for level in (0, 0.95):
        session.set_merge_level(level)
        session.click(IMAGE.to_ras([8, 20, 44]))
        primitives = session.primitives.labels(level).array
        assert np.array_equal(session.labels.array > 0, primitives == primitives[8, 20, 44])
        sizes.append(session.volume_mm3())
        session.undo()
    assert sizes[0] < sizes[1]


def test_what_the_user_decided_outlasts_propagation_and_saving(session, primitives):
    start = drawn(BRIGHT, [0], [8])
    start[8, 30:] = 0  # Against the image
    session.paint(IMAGE.with_array(start))
    session.run()
    before = session.labels.array > 0
    session.click(IMAGE.to_ras([10, 15, 44]), remove=True)
    session.click(IMAGE.to_ras([5, 12, 12]), axis="k")
    corrected = (session.labels.array > 0) != before
    assert corrected[10, 15, 44] and corrected[5, 12, 12]

    resumed = Session(primitives, SessionParameters())
    resumed.restore(session.saved())
    assert np.array_equal(resumed.labels.array, session.labels.array)
    resumed.combine()
    resumed.run()
    assert np.array_equal(resumed.labels.array[8], start[8])
    assert np.array_equal(resumed.labels.array[corrected] > 0, ~before[corrected])


def test_structures_with_no_edge_between_them_share_a_block_without_overlap():
    halves = BRIGHT * np.where(np.arange(60) < 44, 1, 2)
    start = drawn(halves, [0], [5]) | drawn(halves, [1], [0, 25])
    labels = propagate(IMAGE, IMAGE.with_array(start)).labels.array
    assert np.array_equal(labels[5], start[5]) and np.array_equal(labels[:, 25], start[:, 25])
    assert min(dice(labels == value, halves == value) for value in (1, 2)) > 0.95


def test_parallel_slices_are_blended_where_the_image_says_nothing():
    _, j, i = np.indices((21, 50, 50))
    cone = np.hypot(j - 25, i - 25) < np.linspace(8, 14, 21)[:, None, None]
    image = Volume(np.random.default_rng(0).normal(100, 5, cone.shape))
    one, two = (
        propagate(image, image.with_array(cone * np.isin(np.arange(21), keep)[:, None, None]))
        for keep in ([0], [0, 10, 20])
    )
    assert dice(two.labels.array > 0, cone) > max(0.88, dice(one.labels.array > 0, cone))


@pytest.mark.parametrize("seed", range(3))
def test_any_series_of_actions_is_undone_and_redone_exactly(session, seed):
    rng = np.random.default_rng(seed)
    states = [session.saved()]
    actions = [
        lambda: session.click(
            IMAGE.to_ras(rng.integers(0, IMAGE.shape)), int(rng.integers(1, 3)), axis="k"
        ),
        lambda: session.click(IMAGE.to_ras([rng.integers(3, 13), 20, 44]), axis="k", remove=True),
        lambda: session.step(int(rng.choice([1, -1]))),
        session.combine,
    ]
    for action in [lambda: session.outline(SQUARE), *rng.choice(actions, 8)]:
        action()
        states.append(session.saved())
    visited = [session.saved()]
    while session.undo():
        visited.append(session.saved())
    assert list(dict.fromkeys(visited[::-1])) == list(dict.fromkeys(states))
    while session.redo():
        pass
    assert session.saved() == states[-1]


def test_errors_and_cancelling_change_nothing(session):
    def cancel(fraction, step):
        raise Cancelled

    for action in (session.combine, session.run):
        with pytest.raises(InputError, match="nothing to start from"):
            action()
    session.outline(SQUARE)
    before = session.saved()
    for action, message in [
        (lambda: session.outline(SQUARE + 500), "off the volume"),
        (lambda: session.outline(IMAGE.to_ras([(2, 5, 5), (9, 30, 5), (14, 5, 30)])), "one slice"),
        (lambda: session.outline(SQUARE[:2]), "three points"),
        (lambda: session.click((900, 0, 0)), "outside the image"),
        (lambda: session.click(SQUARE[0], 0), "whole number from 1"),
        (lambda: session.step(2), "direction"),
        (lambda: session.restore(before[:-20]), "damaged"),
        (lambda: session.restore(before.replace('"format": 1', '"format": 2')), "later"),
    ]:
        with pytest.raises(InputError, match=message):
            action()
    for action in (session.run, session.combine):
        with pytest.raises(Cancelled):
            action(progress=cancel)
    assert session.saved() == before


def test_an_empty_start_a_constant_image_and_one_slice_are_refused():
    start = IMAGE.with_array(drawn(BRIGHT, [0]))
    for image, labels, message in [
        (IMAGE, IMAGE.with_array(0 * TRUTH), "are empty"),
        (IMAGE.with_array(np.ones(IMAGE.shape)), start, "constant"),
        (Volume(IMAGE.array[:1]), start, "only one slice"),
    ]:
        with pytest.raises(InputError, match=message):
            propagate(image, labels)


def test_a_mouse_cerebellum_from_one_slice_and_from_three(data):
    image = read_volume(data / "mouse" / "fvb1_image.nii.gz")
    truth = np.isin(read_volume(data / "mouse" / "fvb1_labels.nii.gz").array, (8, 28))
    for axes, rule, least in (
        ([2], "patches", 0.88),
        ([2], "walk", 0.85),
        ([1], "walk", 0.75),
        ([0, 1, 2], "patches", 0.93),
        ([0, 1, 2], "walk", 0.94),
    ):
        start = image.with_array(drawn(truth, axes))
        result = propagate(image, start, SessionParameters(rule=rule))
        assert dice(result.labels.array > 0, truth) > least


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_rough_curve_snaps_to_a_clear_edge_whatever_the_noise_left_of_it(seed):
    image, _ = blocks(seed)
    session = Session.prepare(image)
    session.outline(image.to_ras(ROUGH_CURVE))
    assert np.array_equal(session.labels.array, drawn(BRIGHT, [0], [8]))
