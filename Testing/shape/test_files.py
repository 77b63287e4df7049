import json

import numpy as np
import pytest

from classicseg import InputError, fit_shape_model, read_shape_model, write_shape_model
from classicseg.io.case_list import read_case_list
from classicseg.shape.storage import MODEL_FORMAT
from Testing.support.scans import REPOSITORY
from Testing.support.shapes import coronal, mean_dice, trained

FIXTURES = REPOSITORY / "Testing" / "fixtures"
FIXTURE = FIXTURES / f"model_{MODEL_FORMAT}.npz"


def test_a_saved_model_fits_exactly_as_before(tmp_path):
    image, _ = coronal(9)
    write_shape_model(trained(2).model, tmp_path / "a.npz")
    before, after = (
        fit_shape_model(image, m) for m in (trained(2).model, read_shape_model(tmp_path / "a.npz"))
    )
    assert np.array_equal(before.labels.array, after.labels.array)
    assert (before.segments, before.scores) == (after.segments, after.scores)


@pytest.mark.parametrize("version", range(1, MODEL_FORMAT + 1))
def test_a_model_of_every_format_still_fits_and_can_be_saved_again(version, tmp_path):
    image, truth = coronal(9)
    write_shape_model(read_shape_model(FIXTURES / f"model_{version}.npz"), tmp_path / "a.npz")
    model = read_shape_model(tmp_path / "a.npz")
    result = fit_shape_model(image, model)
    assert (model.perceptrons is None) == (version == 1)
    assert result.segments == truth.segments
    assert mean_dice(result, truth) > 0.92


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_what_is_not_a_sound_model_is_refused_and_runs_no_code(tmp_path):
    arrays = dict(np.load(FIXTURE))
    later = json.dumps(json.loads(str(arrays["metadata"])) | {"format": MODEL_FORMAT + 1})
    path = tmp_path / "a.npz"
    for content, message in [
        (arrays | {"metadata": later}, "later ClassicSeg"),
        ({"x": np.ones(3)}, "not a ClassicSeg shape model"),
        (arrays | {"anchors": np.array([Trap(tmp_path / "ran")])}, "damaged"),
        (arrays | {"weights": arrays["weights"][:1]}, "damaged"),
        (arrays | {"perceptrons.hidden": arrays["perceptrons.hidden"][:, 1:]}, "damaged"),
        (arrays | {"faces": arrays["faces"] + 999}, "damaged"),
    ]:
        np.savez(path, **content)
        with pytest.raises(InputError, match=message):
            read_shape_model(path)
    for raw in (FIXTURE.read_bytes()[:5000], b"text"):
        path.write_bytes(raw)
        with pytest.raises(InputError, match="damaged"):
            read_shape_model(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "image,labels\nd/é 1.nii,b.nii\n",
        "My study;;\r\n\r\nAge;Labels ;IMAGE\r\n;;\r\n3,5;b.nii;d\\é 1.nii\r\n;;\r\n",
        'image\tlabels\r"d/é 1.nii"\t b.nii',
    ],
)
def test_a_case_list_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    files = tmp_path / "d" / "é 1.nii", tmp_path / "b.nii"
    files[0].parent.mkdir()
    for file in files:
        file.touch()
    (tmp_path / "cases.csv").write_bytes(text.encode(encoding))
    assert read_case_list(tmp_path / "cases.csv", ("image", "labels")) == [files]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scan,mask\na,b\n", "columns image, labels"),
        ("image,labels\n", "no cases"),
        ("image,labels\n\ncases.csv,b.nii\n", "Row 3 .* labels .*b.nii does not exist"),
        ("image,labels\ncases.csv\n", "Row 2 .* has no labels"),
    ],
)
def test_a_bad_case_list_names_the_row(tmp_path, text, message):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_case_list(tmp_path / "cases.csv", ("image", "labels"))
