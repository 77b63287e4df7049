import numpy as np
import pytest

from classicseg import (
    Cancelled,
    FitParameters,
    InputError,
    Segmentation,
    TrainingCase,
    TrainingParameters,
    Volume,
    fit_shape_model,
    train_shape_model,
)
from classicseg.data.phantoms import SEGMENTS, shape_phantom
from classicseg.registration.sampling import affine, rotation
from Testing.support import scans
from Testing.support.shapes import VALUES, coronal, mean_dice, trained

NEW, TRUTH = shape_phantom(9)


def test_training_reports_each_case_and_groups_what_touches():
    result = trained(3)
    assert [case.name for case in result.cases] == [f"phantom {seed}" for seed in range(4)]
    assert max(case.reconstruction_error_mm for case in result.cases) < 1
    cavity, nucleus, lens = result.model.grouping
    assert cavity == nucleus != lens


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_papers_search_improves_on_the_placed_mean_and_the_last_steps_on_that(dimensions):
    image, truth = coronal(9) if dimensions == 2 else (NEW, TRUTH)
    results = [
        fit_shape_model(image, trained(dimensions).model, FitParameters(last_step=step))
        for step in ("placed", "final-outliers", "voxels")
    ]
    placed, searched, final = (mean_dice(result, truth) for result in results)
    assert placed < searched < final and final > 0.93
    assert results[-1].segments == SEGMENTS
    assert (results[-1].doubtful, results[-1].warnings) == ((), ())


def test_storage_grey_scale_voxel_size_and_stripping_hardly_matter(monkeypatch):
    model = trained(3).model
    expected = fit_shape_model(NEW, model)
    monkeypatch.setenv("CLASSICSEG_THREADS", "3")
    assert (
        mean_dice(
            fit_shape_model(scans.restored(NEW.with_array(NEW.array * 50 - 900)), model), expected
        )
        > 0.995
    )
    assert mean_dice(fit_shape_model(scans.regridded(NEW, (32, 90, 78)), model), expected) > 0.9
    assert (
        mean_dice(fit_shape_model(NEW.with_array(NEW.array * (NEW.array > 12)), model), expected)
        > 0.97
    )


def test_a_head_in_any_pose_is_found_alone_or_from_a_transform():
    model = trained(3).model
    moved = affine(rotation(np.array([2.0, -1, 1])), [40, -70, 10]) @ NEW.ijk_to_ras
    image, truth = Volume(NEW.array, moved), Segmentation(Volume(TRUTH.labels.array, moved), ())
    found = fit_shape_model(image, model)
    assert mean_dice(found, truth) > 0.92
    assert mean_dice(fit_shape_model(image, model, start=found.transform), truth) > 0.92


def test_a_start_point_chooses_between_two_heads():
    pair = Volume(np.concatenate([NEW.array] * 2, axis=2), NEW.ijk_to_ras)
    for side, start in enumerate([(0, 0, 0), (104, 0, 0)]):
        halves = np.split(
            fit_shape_model(pair, trained(3).model, start=start).labels.array, 2, axis=2
        )
        assert halves[side].any() and not halves[1 - side].any()


def test_a_structure_that_is_not_there_is_flagged():
    without = NEW.array.copy()
    without[13:32, 20:42, 9:21] = np.random.default_rng(0).normal(100, 12, (19, 22, 12))
    result = fit_shape_model(NEW.with_array(without), trained(3).model)
    assert result.doubtful == (12,)
    assert "doubtful for Lens" in result.warnings[0]


def test_one_case_is_enough_and_is_not_kept():
    image, labels = shape_phantom(0)
    result = train_shape_model([TrainingCase(image, labels.labels)], [4, 11, 12])
    assert "generated" in result.warnings[0] and len(result.model.variances) > 3
    assert mean_dice(fit_shape_model(NEW, result.model), TRUTH) > 0.88
    assert result.model.perceptrons is None
    # The scan's noise is its fingerprint; none of that roughness is left.
    assert (
        np.abs(np.diff(result.model.atlas.image, 4)).mean()
        < 0.1 * np.abs(np.diff(image.array / image.array.std(), 4)).mean()
    )


def test_a_2d_model_is_trained_on_volumes_with_leave_one_out_and_finds_its_slice():
    cases = [TrainingCase(*shape_phantom(seed)) for seed in range(3)]
    result = train_shape_model(
        cases, ["Cavity", 11, 12], TrainingParameters(plane="coronal", leave_one_out=True)
    )
    assert min(np.mean(list(case.leave_one_out_dice.values())) for case in result.cases) > 0.85
    for settings in (FitParameters(), FitParameters(slice=29)):
        found = fit_shape_model(NEW, result.model, settings)
        (index,) = np.flatnonzero(found.labels.array.any(axis=(0, 2)))
        assert settings.slice in (None, index)
        assert np.mean(found.labels.array[:, index] == TRUTH.labels.array[:, index]) > 0.98
    again = fit_shape_model(NEW, result.model, start=found.transform)
    assert mean_dice(again, found) > 0.97


def test_curves_placed_by_hand_are_the_landmarks():
    def outline(seed):
        image, labels = coronal(seed)
        points = image.to_ras(np.argwhere(labels.labels.array == 12))
        centre, angles = (
            points.mean(axis=0),
            np.linspace(0, 2 * np.pi, 10, endpoint=False) * (-1) ** seed,
        )
        rays = np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)])
        along = (points - centre) @ rays.T
        aside = np.linalg.norm(points - centre, axis=1)[:, None] ** 2 - along**2
        return TrainingCase(
            image,
            curves={
                SEGMENTS[2]: centre
                + rays * (np.where(aside < 2, along, 0).max(axis=0) + 1)[:, None]
            },
        )

    model = train_shape_model(map(outline, range(4))).model
    image, truth = coronal(9)
    result = fit_shape_model(image, model)
    (curve,) = result.curves[12]
    assert curve.shape == (10, 3)
    assert curve.mean(axis=0) == pytest.approx(
        image.to_ras(np.argwhere(truth.labels.array == 12)).mean(axis=0), abs=1.5
    )
    assert np.mean((result.labels.array == 12) == (truth.labels.array == 12)) > 0.995


def test_modes_move_the_surfaces_symmetrically():
    model = trained(3).model
    mean, more, less = (model.surfaces(amounts)[11][0] for amounts in ((), [2], [-2]))
    assert (more + less) / 2 == pytest.approx(mean)
    assert np.abs(more - mean).max() > 0.5
    assert np.ptp(mean, axis=0)[1:] == pytest.approx((30, 22), abs=4)
    assert model.variances.sum() == pytest.approx(1)


def test_unusable_training_names_the_case():
    image, labels = shape_phantom(0)
    good = TrainingCase(image, labels)
    lacking = TrainingCase(
        image, image.with_array(labels.labels.array * (labels.labels.array != 11)), "Bob"
    )
    for cases, settings, message in [
        ([good, lacking], None, r"Bob: It lacks Nucleus \(value 11\)"),
        ([good, TrainingCase(*coronal(1))], None, "single slice and one a volume"),
        (
            [TrainingCase(image.with_array(0 * image.array), labels)],
            None,
            "case 1: The image is constant",
        ),
        ([good], TrainingParameters(leave_one_out=True), "at least two"),
        ([], None, "no training cases"),
    ]:
        with pytest.raises(InputError, match=message):
            train_shape_model(cases, VALUES, settings)


def test_unusable_fits_are_refused_and_cancelling_works():
    def cancel(fraction, step):
        if fraction > 0.3:
            raise Cancelled

    model = trained(3).model
    noise = Volume(np.random.default_rng(0).random((30, 30, 30)), NEW.ijk_to_ras)
    for image, start, message in [
        (noise, None, "not found"),
        (Volume(NEW.array[:2]), None, "too small"),
        (coronal(0)[0], None, "model is 3D"),
        (NEW, (900, 0, 0), "outside the image"),
        (NEW, np.diag([-1, 1, 1, 1]), "does not mirror"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_shape_model(image, model, start=start)
    with pytest.raises(Cancelled):
        fit_shape_model(NEW, model, progress=cancel)
