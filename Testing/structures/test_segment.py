import json

import numpy as np
import pytest

from classicseg import (
    InputError,
    StructureParameters,
    Volume,
    measure_volumes,
    read_volume,
    segment_structures,
    write_volume,
)
from classicseg.atlas.space import ANATOMY
from classicseg.atlas.stored import ATLAS_FILE, head_atlas
from classicseg.imageops.resample import labels_on_grid
from classicseg.structures import train
from classicseg.structures.model import CLASSES, MODEL_FILE, read_model, structure_model
from Testing.support import heads, scans
from Testing.support.jobs import at_scale
from Testing.support.phantoms import dice
from Testing.support.scans import at, small_head

NUCLEI = (10, 49, 11, 50, 12, 51, 17, 53, 16)
LEFT_SIDE = {  # In MNI space, which is the bundled head's
    (-7, 6, 16): (4, 43),
    (-11, -18, 8): (10, 49),
    (-13, 14, 8): (11, 50),
    (-26, 2, 2): (12, 51),
    (-19, -4, -1): (13, 52),
    (-27, -22, -14): (17, 53),
    (-23, -1, -19): (18, 54),
    (-26, -10, 34): (2, 41),
    (-38, -66, -42): (8, 47),
    (-16, -52, -34): (7, 46),
    (-3, -24, -32): (16, 16),
}


@pytest.fixture(scope="module")
def result():
    return segment_structures(small_head())


def test_known_places_get_freesurfers_values_and_left_is_left(result):
    left, right = zip(*LEFT_SIDE.values(), strict=True)
    assert at(result.labels, list(LEFT_SIDE)) == list(left)
    assert at(result.labels, [(1 - r, a, s) for r, a, s in LEFT_SIDE]) == list(right)
    assert set(at(result.labels, scans.NOT_BRAIN)) == {0}
    assert set(np.unique(result.labels.array)) - {0} == {one.value for one in result.segments}
    assert result.warnings == () and min(result.scores.values()) > 0.4


def test_the_table_has_fractions_and_asymmetries_of_the_volumes(result):
    volumes = {one.label: one.volume_ml for one in measure_volumes(result)}
    fractions, asymmetries, *_ = (
        dict(zip(volumes, c, strict=True)) for c in result.columns().values()
    )
    assert fractions[17] == pytest.approx(100 * volumes[17] / result.intracranial_ml)
    assert 0.2 < fractions[17] < 0.35 and 0.4 < fractions[10] < 0.65
    assert asymmetries[4] == pytest.approx(
        200 * (volumes[4] - volumes[43]) / (volumes[4] + volumes[43])
    )
    assert asymmetries[4] == asymmetries[43] and asymmetries[16] is None
    assert (
        json.loads(json.dumps(result.estimates(), allow_nan=False))["scores"]["10"]
        == result.scores[10]
    )


def test_storage_grey_scale_and_threads_do_not_matter(result, monkeypatch):
    monkeypatch.setenv("CLASSICSEG_THREADS", "3")
    other = scans.restored(small_head().with_array(small_head().array / 256), (1, 2, 0), flip=1)
    assert np.array_equal(
        labels_on_grid(segment_structures(other).labels, small_head()), result.labels.array
    )


@pytest.mark.parametrize("scan", [scans.small_stripped, scans.small_t2])
def test_a_stripped_brain_and_a_t2_give_the_same_nuclei_and_the_cortex_can_be_left_out(
    result, scan
):
    found = segment_structures(scan(), StructureParameters(cortex=False))
    assert min(dice(found.labels.array == v, result.labels.array == v) for v in NUCLEI) > 0.85
    assert not np.isin(found.labels.array, (2, 3, 7, 8)).any() and len(found.segments) == 23


def test_huge_ventricles_are_followed(result):
    image, truth = heads.with_huge_ventricles(small_head(), result.labels, (4, 43))
    ours, theirs = (
        np.isin(one.array, (4, 43)) for one in (segment_structures(image).labels, truth)
    )
    assert theirs.sum() * 8 > 80_000 and dice(ours, theirs) > 0.88


def test_a_mask_of_the_whole_image_is_not_taken_for_a_brain_in_silence():
    scan = scans.small_stripped()
    result = segment_structures(scan, brain_mask=scan.with_array(np.ones(scan.shape, bool)))
    assert "more than any brain" in result.warnings[0]


def test_an_animal_is_refused():
    with pytest.raises(InputError, match="not that of a human head"):
        segment_structures(at_scale(scans.small_stripped(), 0.075))


def test_the_command_trains_a_model_like_the_one_that_ships(tmp_path):
    values = np.array([members[0] for members in ANATOMY.values()], np.int16)
    likeliest = Volume(values[head_atlas().percentages.argmax(axis=0)], np.diag([2, 2, 2, 1]))
    write_volume(likeliest, tmp_path / "map.nrrd")
    assert (
        train.main(["--maps", str(tmp_path / "map.nrrd"), "-o", str(tmp_path / "model.npz")]) == 0
    )
    thalamus = CLASSES.index("thalamus")
    ours, shipped = (
        m.probabilities[thalamus] > 0.5
        for m in (read_model(tmp_path / "model.npz"), structure_model())
    )
    assert dice(ours, shipped) > 0.85
    assert MODEL_FILE.stat().st_size + ATLAS_FILE.stat().st_size < 8e6


def test_thin_ventricles_against_manual_labels(data):
    image, truth = (
        read_volume(data / "miccai2012" / f"1012_{kind}.nii.gz") for kind in ("SS", "glm")
    )
    found = segment_structures(image).labels.array
    assert dice(np.isin(found, (4, 43)), np.isin(truth.array, (51, 52))) > 0.8
    assert dice(found == 10, truth.array == 60) > 0.8
