import numpy as np
import pytest
import tifffile

from classicseg import InputError
from classicseg.batch.bids import bids_cases, derivative_names
from classicseg.batch.cases import folder_cases, listed_cases
from classicseg.batch.state import state_of
from classicseg.batch.work import digest
from Testing.support.cohorts import write_ome_files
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
        "lost.img",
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
        *(
            "a",
            "b_NRRD",
            "b_nii",
            "not fetched",
            "old",
            "out/b_brain",
            "p1/series",
            "pngs",
            "slices",
        ),
        *("stacks/1", "stacks/2", "x/T1", "y/T1"),
    ]
    assert [case.name for case in folder_cases(tmp_path, "T1.*").cases] == ["x/T1", "y/T1"]
    assert folder_cases(tmp_path, "*").warnings == (
        "Files in a format that is not read were left out: lost.img.",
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
        "sub-3/micr/sub-3_sample-x_photo.tif",
        "derivatives/other/sub-1/anat/sub-1_T1w.nii.gz",
    )
    assert derivative_names(bids_cases(tmp_path, "brain", "*").cases, "brain") == [
        "sub-1/anat/sub-1_desc-brainT1w_mask.nii.gz",
        "sub-1/anat/sub-1_desc-brainpreprocT1w_mask.nii.gz",
        "sub-2/ses-a/anat/sub-2_ses-a_run-1_desc-brain_mask.nii.gz",
    ]
    assert derivative_names(bids_cases(tmp_path, "classes", "*.tif").cases, "classes") == [
        "sub-3/micr/sub-3_sample-x_desc-classes_CONF.tif"
    ]
    without, twins = bids_cases(tmp_path, "brain", "*").warnings
    assert without.endswith("left out: sub-3.") and twins.endswith("left out: sub-1_T1w.nii.gz.")


def test_bids_heads_of_other_contrasts_stand_in_for_t1_or_are_asked_for(tmp_path):
    names = ("1_T1w", "1_FLAIR", "2_FLAIR", "2_T2w", "3_PDw")
    touch(tmp_path, *(f"sub-{name[0]}/anat/sub-{name}.nii" for name in names))

    def found(method, pattern):
        cases = bids_cases(tmp_path, method, pattern).cases
        return [name.split("/sub-")[1].split("_")[:2] for name in derivative_names(cases, method)]

    assert found("brain", "*") == [
        ["1", "desc-brain"],
        ["2", "desc-brainT2w"],
        ["3", "desc-brainPDw"],
    ]
    assert found("tissues", "*_FLAIR.nii") == [[n, "desc-tissuesFLAIR"] for n in "12"]
    assert found("structures", "*") == [["1", "desc-structures"], ["2", "desc-structuresT2w"]]
    assert found("shape", "*") == [["1", "desc-shape"]]
    assert "without a FLAIR image" in bids_cases(tmp_path, "brain", "*_FLAIR.nii").warnings[0]


def test_derivatives_keep_only_the_entities_that_bids_allows_them(tmp_path):
    names = ("acq-a_inv-1_T1w", "acq-a_inv-2_T1w", "run-1_acq-b_mt-on_T1w")
    touch(tmp_path, *(f"sub-1/anat/sub-1_{name}.nii" for name in names))
    touch(tmp_path, "sub-1/micr/sub-1_sample-a_stain-b_SPIM.ome.btf")
    touch(tmp_path, "sub-1/micr/sub-1_sample-a_SEM.ome.zarr/.zattrs")
    cohort = bids_cases(tmp_path, "classes", "*")
    assert [name.split("sub-1_")[1] for name in derivative_names(cohort.cases, "classes")] == [
        "acq-a_desc-classesinv1T1w_dseg.nii.gz",
        "acq-a_desc-classesinv2T1w_dseg.nii.gz",
        "acq-b_run-1_desc-classes_dseg.nii.gz",
        "sample-a_stain-b_desc-classes_SPIM.tif",
    ]
    assert "OME-Zarr is not read" in cohort.warnings[0]


def test_names_are_ones_that_windows_takes(tmp_path):
    rows = [
        "name,image",
        "aux.1,a.nii",
        "Com1,a.nii",
        "control,a.nii",
        "end.,a.nii",
        f"{'脳' * 99},a",
    ]
    (tmp_path / "cases.csv").write_text("\n".join(rows), "utf-8")
    names = [case.name for case in listed_cases(tmp_path / "cases.csv", "*").cases]
    assert names == ["aux_.1", "Com1_", "control", "end_", "脳" * 50]


def test_an_ome_image_in_several_files_is_one_case_and_changes_with_any_of_them(tmp_path):
    files = write_ome_files(tmp_path, np.ones((2, 3, 5, 6), "u1"))
    tifffile.imwrite(tmp_path / "other.tf8", np.ones((6, 5, 5), "u1"))
    assert [case.name for case in folder_cases(tmp_path, "*").cases] == ["c0_z0", "other"]
    before = digest(files[0])
    write_ome_files(tmp_path, np.arange(6, dtype="u1").reshape(2, 3, 1, 1) + np.ones((5, 6), "u1"))
    assert digest(files[0]) != before


@pytest.mark.parametrize(
    ("image", "other"),
    [("a.hdr", "a.img"), ("sub-1_CONF.tif", "sub-1_CONF.json"), ("a.mhd", "é.raw")],
)
def test_a_case_changes_with_the_files_that_its_image_needs(tmp_path, image, other):
    (tmp_path / image).write_text("ElementDataFile = é.raw\n", "utf-8")
    digests = set()
    for text in "ab":
        (tmp_path / other).write_text(text)
        digests.add(digest(tmp_path / image))
    assert len(digests) == 2
