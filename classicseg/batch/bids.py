"""A BIDS dataset's scans, and what makes the results BIDS derivatives."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.whole import write_text
from ..version import __version__
from .cases import Case, Cohort, naming, stem_of

_DESCRIPTION = "dataset_description.json"
_T1 = ("anat/*_T1w.nii*", "anat/*_UNIT1.nii*")
_MICROSCOPY = ("micr/*.tif",)


def is_bids(folder: Path) -> bool:
    return (folder / _DESCRIPTION).exists() and any(folder.glob("sub-*"))


def bids_cases(dataset: Path, method: str, pattern: str) -> Cohort:
    """T1w images, or MP2RAGE's UNIT1 in a session without; for classes, microscopy too."""
    images: list[Path] = []
    for session in sorted([*dataset.glob("sub-*"), *dataset.glob("sub-*/ses-*")]):
        images += next(filter(None, (sorted(session.glob(kind)) for kind in _T1)), [])
        if method == "classes":
            images += sorted(path for kind in _MICROSCOPY for path in session.glob(kind))
    cases: dict[str, Case] = {}
    twins = []
    for path in images:
        if path.match(pattern) and not re.search(r"^\.|_part-(phase|real|imag)", path.name):
            name = (path.relative_to(dataset).parent / stem_of(path)).as_posix()
            if cases.setdefault(name, Case(name, path)).image != path:
                twins.append(path.name)
    scanned = {path.relative_to(dataset).parts[0] for path in images}
    without = sorted({one.name for one in dataset.glob("sub-*") if one.is_dir()} - scanned)
    return Cohort(
        list(cases.values()),
        naming("Subjects without a T1w image were left out", without)
        + naming("Files that differ from another in their ending alone were left out", twins),
    )


def derivative_names(cases: Sequence[Case], method: str) -> list[str]:
    """The source's entities, then ours. Its suffix and own description stay where they tell two apart."""
    suffix = "mask" if method == "brain" else "dseg"
    parts = [re.fullmatch(r"(.*?)(?:_desc-([^_/]+))?(?:_([^_/]+))?", case.name) for case in cases]
    found = [part.groups("") for part in parts if part]
    stems = [stem for stem, _, _ in found]
    return [
        f"{stem}_desc-{method}{(own + kind) * (stems.count(stem) > 1)}_{suffix}.nii.gz"
        for stem, own, kind in found
    ]


def describe_dataset(dataset: Path, output: Path) -> None:
    path = output / _DESCRIPTION
    if path.exists() and b"ClassicSeg" not in path.read_bytes():
        raise InputError(
            f"{output} is another BIDS dataset. Choose a folder of its own, such as "
            "derivatives/classicseg."
        )
    description = {
        "Name": f"ClassicSeg of {dataset.name}",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "ClassicSeg", "Version": __version__}],
        "DatasetLinks": {"raw": dataset.as_uri()},
    }
    write_text(path, json.dumps(description, indent=2))
    write_text(output / ".bidsignore", "*_volumes.csv\n*_report.html\n*_run.json\n")


def sidecars(output: Path, source: str, record: dict[str, Any]) -> dict[Path, str]:
    """The text of each file that goes with a segmentation. `source` is the scan's path in its dataset."""
    stem = output.name.removesuffix(".nii.gz")
    sidecar: dict[str, Any] = {
        "Sources": [f"bids:raw:{source}"],
        "Parameters": record["key"]["parameters"],
    }
    files = {}
    if record["key"]["method"] == "brain":
        sidecar["Type"] = "Brain"
    else:
        rows = "".join(f"{s['label']}\t{' '.join(s['name'].split())}\n" for s in record["segments"])
        files[output.with_name(f"{stem}.tsv")] = f"index\tname\n{rows}"
    return files | {output.with_name(f"{stem}.json"): json.dumps(sidecar, indent=2)}
