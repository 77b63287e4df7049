import numpy as np
import pytest
import tifffile

from classicseg import InputError
from classicseg.batch.bids import bids_cases, derivative_names
from classicseg.batch.cases import folder_cases, listed_cases
from classicseg.batch.state import state_of
from Testing.support.dicom import write_series


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_a_folder_gives_its_files_its_series_and_its_stacks_but_no_results(tmp_path):
    touch(
        tmp_path, "a.nii.gz", "b.NRRD", "b.nii", "notes.txt", "a.seg.nrrd", "._a.nii.gz", "look.png"
    )
    touch(
        tmp_path,
        "x/T1.mgz",
        "y/T1.mgz",
        "out/b_brain.nii.gz",
        "x/qc_a.png",
        "x/qc_b.png",
        "y/T1_1.png",
        "y/T1_2.png",
        "old.hdr",
        "old.img",
        "out/a_brain.nii.gz",
        "pngs/1.png",
        "pngs/2.png",
    )
    touch(tmp_path, f"{state_of(tmp_path / 'out', 'a_brain.nii.gz')}.jpg")
    for name in ("p1/series", "slices", "stacks"):
        (tmp_path / name).mkdir(parents=True)
    write_series(tmp_path / "p1/series", np.ones((2, 4, 4), np.int16))
    for number in (1, 2):
        tifffile.imwrite(tmp_path / f"slices/{number}.tif", np.ones((5, 5), "u1"))
        tifffile.imwrite(tmp_path / f"stacks/{number}.ome.tif", np.ones((6, 5, 5), "u1"))
    (tmp_path / "not fetched.nii").symlink_to("nowhere")
    (tmp_path / "x" / "loop").symlink_to(tmp_path)
    assert [case.name for case in folder_cases(tmp_path, "*").cases] == [
        *("a", "b_NRRD", "b_nii", "not fetched", "out/b_brain", "p1/series", "pngs", "slices"),
        *("stacks/1", "stacks/2", "x/T1", "y/T1"),
    ]
    assert [case.name for case in folder_cases(tmp_path, "T1.*").cases] == ["x/T1", "y/T1"]
    assert folder_cases(tmp_path, "*").warnings == (
        "Files in a format that is not read were left out: old.img.",
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_lists_cases_get_distinct_names_that_stay_in_the_output_folder(tmp_path, encoding):
    rows = [
        "My study;;",
        "Name;IMAGE;Mask",
        ";s1\\mri\\T1.mgz;m.nii",
        ";s2/mri/T1.mgz;",
        ";;",
        "../up;é.nii;",
        "Same;a.nii;",
        "same;a.nii;",
        "none;;",
        "#1;b.nii;",
        "# left out;c.nii;",
    ]
    (path := tmp_path / "cases.csv").write_text("\r\n".join(rows), encoding)
    cohort = listed_cases(path, "*")
    cases = cohort.cases
    assert [case.name for case in cases] == [
        "s1/mri/T1",
        "s2/mri/T1",
        "_._up",
        "Same_1",
        "same_2",
        "none",
        "#1",
    ]
    assert (cases[0].image, cases[0].mask) == (tmp_path / "s1/mri/T1.mgz", tmp_path / "m.nii")
    assert (cases[1].mask, cases[-2].image) == (None, None)
    assert cohort.warnings == ("Names given to several rows were told apart: same.",)
    assert [case.name for case in listed_cases(path, "b.*").cases] == ["none", "#1"]
    path.write_text("image,Masks\na.nii,m.nii", encoding)
    with pytest.raises(InputError, match="Name it 'mask'"):
        listed_cases(path, "*")


def test_bids_scans_and_the_names_of_their_derivatives(tmp_path):
    touch(
        tmp_path,
        *(
            f"sub-1/anat/sub-1_{name}"
            for name in (
                "T1w.nii.gz",
                "T1w.json",
                "T2w.nii.gz",
                "UNIT1.nii",
                "part-phase_T1w.nii",
                "desc-preproc_T1w.nii",
            )
        ),
        "sub-2/ses-a/anat/sub-2_ses-a_run-1_UNIT1.nii.gz",
        "sub-1/anat/sub-1_T1w.nii",
        "sub-3/micr/sub-3_sample-x_CONF.ome.tif",
        "derivatives/other/sub-1/anat/sub-1_T1w.nii.gz",
    )
    assert derivative_names(bids_cases(tmp_path, "brain", "*").cases, "brain") == [
        "sub-1/anat/sub-1_desc-brainT1w_mask.nii.gz",
        "sub-1/anat/sub-1_desc-brainpreprocT1w_mask.nii.gz",
        "sub-2/ses-a/anat/sub-2_ses-a_run-1_desc-brain_mask.nii.gz",
    ]
    assert derivative_names(bids_cases(tmp_path, "classes", "*.tif").cases, "classes") == [
        "sub-3/micr/sub-3_sample-x_desc-classes_dseg.nii.gz"
    ]
    without, twins = bids_cases(tmp_path, "brain", "*").warnings
    assert without.endswith("left out: sub-3.") and twins.endswith("left out: sub-1_T1w.nii.gz.")
