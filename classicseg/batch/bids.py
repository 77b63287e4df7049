"""A BIDS dataset's scans, and what makes the results BIDS derivatives."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.version import __version__
from ..io.whole import write_text
from .cases import Case, Cohort, naming, stem_of

_DESCRIPTION = "dataset_description.json"
_T1 = ("T1w", "UNIT1")
_OTHER_CONTRASTS = ("T2w", "FLAIR", "PDw")
_FOR_MICROSCOPY = ("classes", "objects")
_BESIDE_T1 = {
    "brain": _OTHER_CONTRASTS,
    "tissues": _OTHER_CONTRASTS,
    "structures": ("T2w", "FLAIR"),
}
_MICROSCOPY = ("micr/*.tif", "micr/*.btf", "micr/*.png")
_NOT_SCANS = r"^\.|_part-(phase|real|imag)|_photo\."
# From BIDS 1.11's schema: the entities that our files may have before "desc", in their order
_ENTITIES = {
    "anat": (
        "sub",
        "ses",
        "task",
        "acq",
        "ce",
        "rec",
        "run",
        "echo",
        "part",
        "space",
        "chunk",
        "res",
    ),
    "micr": ("sub", "ses", "sample", "acq", "stain", "run", "space", "chunk"),
}


def is_bids(folder: Path) -> bool:
    return (folder / _DESCRIPTION).exists() and any(folder.glob("sub-*"))


def _suffixes(method: str, pattern: str) -> tuple[str, ...]:
    """In order of preference. A pattern that names one asks for it alone."""
    if method not in _BESIDE_T1:
        return _T1
    known = _T1 + _BESIDE_T1[method]
    return tuple(suffix for suffix in known if suffix in pattern) or known


def contrasts_for(method: str, pattern: str) -> str:
    """For messages, in which UNIT1 counts as T1w."""
    suffixes = ("T1w" if suffix in _T1 else suffix for suffix in _suffixes(method, pattern))
    *others, last = dict.fromkeys(suffixes)
    return f"{', '.join(others)} or {last}" if others else last


def bids_cases(dataset: Path, method: str, pattern: str) -> Cohort:
    """Of each session, the images of the best contrast it has; for classes, microscopy too."""
    kinds = [f"anat/*_{suffix}.nii*" for suffix in _suffixes(method, pattern)]
    images: list[Path] = []
    for session in sorted([*dataset.glob("sub-*"), *dataset.glob("sub-*/ses-*")]):
        images += next(filter(None, (sorted(session.glob(kind)) for kind in kinds)), [])
        if method in _FOR_MICROSCOPY:
            images += sorted(path for kind in _MICROSCOPY for path in session.glob(kind))
    cases: dict[str, Case] = {}
    twins = []
    for path in images:
        if path.match(pattern) and not re.search(_NOT_SCANS, path.name):
            name = (path.relative_to(dataset).parent / stem_of(path)).as_posix()
            if cases.setdefault(name, Case(name, path)).image != path:
                twins.append(path.name)
    scanned = {path.relative_to(dataset).parts[0] for path in images}
    without = sorted({one.name for one in dataset.glob("sub-*") if one.is_dir()} - scanned)
    zarrs = sorted(dataset.glob("sub-*/**/micr/*.zarr")) if method in _FOR_MICROSCOPY else []
    wanted = (
        f"a {contrasts_for(method, pattern)}{' or microscopy' * (method in _FOR_MICROSCOPY)} image"
    )
    return Cohort(
        list(cases.values()),
        naming(f"Subjects without {wanted} were left out", without)
        + naming("OME-Zarr is not read, and was left out", [path.name for path in zarrs])
        + naming("Files that differ from another in their ending alone were left out", twins),
    )


def derivative_names(cases: Sequence[Case], method: str) -> list[str]:
    """The source's entities that BIDS allows, then ours. The rest stay where they tell two apart."""
    parts = [_name_parts(case.name, method) for case in cases]
    counts = Counter((start, end) for start, _, end in parts)
    # Another contrast always says so, or it would replace the result of its session's T1w.
    named = [case.name.endswith(_OTHER_CONTRASTS) for case in cases]
    return [
        f"{start}_desc-{method}{rest * (is_named or counts[start, end] > 1)}_{end}"
        for (start, rest, end), is_named in zip(parts, named, strict=True)
    ]


def _name_parts(name: str, method: str) -> tuple[str, str, str]:
    """BIDS has no segmentations of microscopy, so those are processed pictures, with the source's suffix."""
    folder, _, stem = name.rpartition("/")
    kind = folder.rpartition("/")[2]
    *entities, suffix = stem.split("_")
    by_key = {entity.partition("-")[0]: entity for entity in entities}
    kept = [by_key[key] for key in _ENTITIES[kind] if key in by_key]
    rest = "".join(entity.removeprefix("desc-") for entity in entities if entity not in kept)
    if kind == "micr":
        end = f"{suffix}.tif"
    else:
        rest, end = rest + suffix, "mask.nii.gz" if method == "brain" else "dseg.nii.gz"
    return f"{folder}/{'_'.join(kept)}", re.sub(r"[^A-Za-z\d]", "", rest), end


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
    write_text(output / ".bidsignore", "*_volumes.csv\n*_by_case.csv\n*_report.html\n*_run.json\n")
    if (samples := dataset / "samples.tsv").is_file():  # Required wherever there is microscopy
        write_text(output / samples.name, samples.read_text("utf-8-sig", "replace"))


def sidecars(output: Path, source: str, record: dict[str, Any]) -> dict[Path, str]:
    """The text of each file that goes with a segmentation. `source` is the scan's path in its dataset."""
    stem = stem_of(output)
    sidecar: dict[str, Any] = {
        "Sources": [f"bids:raw:{source}"],
        "Parameters": record["key"]["parameters"],
    }
    files = {}
    if "_space-" in stem:
        sidecar["SpatialReference"] = sidecar["Sources"][0]
    if "_res-" in stem:
        sidecar["Resolution"] = "That of the source"
    if output.parent.name == "micr":
        sidecar["PixelSize"] = [float(f"{1e3 * size:.7g}") for size in record["spacing"]]
        sidecar["PixelSizeUnits"] = "um"
        sidecar["Labels"] = {str(one["label"]): one["name"] for one in record["segments"]}
    elif record["key"]["method"] == "brain":
        sidecar["Type"] = "Brain"
    else:
        rows = "".join(f"{s['label']}\t{' '.join(s['name'].split())}\n" for s in record["segments"])
        files[output.with_name(f"{stem}.tsv")] = f"index\tname\n{rows}"
    return files | {output.with_name(f"{stem}.json"): json.dumps(sidecar, indent=2)}
