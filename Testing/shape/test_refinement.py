"""What follows the paper's search: demons near the structures, the blend, and the perceptron."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

from classicseg import FitParameters, fit_shape_model
from classicseg.core.progress import silent
from classicseg.registration.fields import composed, warped
from classicseg.registration.sampling import blur
from classicseg.shape.fit import chosen_steps
from classicseg.shape.perceptron import Perceptrons, learn_correction
from classicseg.shape.placing import place_model
from classicseg.shape.search import blend
from classicseg.shape.steps import SEARCH, STEPS, run_steps
from Testing.support.shapes import coronal, mean_dice, trained

IMAGE, TRUTH = coronal(9)


def test_bright_surroundings_that_no_case_had_do_not_spoil_the_structures():
    model = trained(2).model
    placed = place_model(IMAGE, model, None, None, silent)
    far = scipy.ndimage.distance_transform_edt(model.atlas.priors.sum(axis=0) < 0.5) > 8
    fat = blur(np.random.default_rng(0).normal(size=far.shape), 1.5) > 0
    spoiled = replace(placed, scan=placed.scan + (far & fat))
    clean, found = (
        mean_dice(run_steps(model, at, STEPS, silent), TRUTH) for at in (placed, spoiled)
    )
    assert found > clean - 0.06


def test_the_search_counts_half_where_it_agrees_with_demons_and_not_where_it_fell_short():
    group = trained(2).model.groups[0]
    deformed = group.distribution.mean
    outwards = group.mesh.normals(deformed)
    near, short = (blend(group, deformed - by * outwards, deformed) for by in (0.6, 6))
    assert near == pytest.approx(deformed - 0.3 * outwards, abs=0.02)
    assert short == pytest.approx(deformed, abs=0.02)


def test_a_composed_field_warps_as_its_two_parts_in_turn():
    rng = np.random.default_rng(0)
    image, first, second = (
        20 * blur(rng.normal(size=shape), 5.0, 2) for shape in ((40, 40), (2, 40, 40), (2, 40, 40))
    )
    difference = warped(image, composed(first, second)) - warped(warped(image, second), first)
    assert np.abs(difference[6:-6, 6:-6]).max() < 0.03


def test_the_perceptron_learns_what_no_logistic_model_can():
    inputs = np.random.default_rng(0).normal(size=(2000, 2)).astype(np.float32)
    inside = inputs.prod(axis=1) > 0
    hidden, output = learn_correction(inputs, np.zeros(2000, np.float32), inside)
    found = Perceptrons(hidden[None], output[None]).correction(0, inputs) > 0
    assert np.mean(found == inside) > 0.95


def test_the_search_can_be_taken_whole_or_left_out():
    def steps(dimensions, **settings):
        return chosen_steps(FitParameters(**settings), trained(dimensions).model)

    assert steps(3, search="full") == steps(2) == list(STEPS)
    assert [step for step in steps(3) if step in SEARCH] == ["global", "piecewise"]
    assert steps(3, search="none") == [step for step in STEPS if step not in SEARCH]
    assert steps(3, last_step="final-outliers") == ["placed", *SEARCH]
    for search in ("full", "none"):
        result = fit_shape_model(IMAGE, trained(2).model, FitParameters(search=search))
        assert mean_dice(result, TRUTH) > 0.92
