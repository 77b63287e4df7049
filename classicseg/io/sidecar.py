"""The pixel size that BIDS microscopy keeps in JSON files beside and above a picture."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from .calibration import millimetres, on_grid, spacing_of
from .stored import Stored

_SAME_SIZE = 1e-2  # Relative. A sidecar's sizes are often typed, to two or three digits.
_LEVELS = 4  # micr, session, subject, dataset


def files_for(path: Path) -> list[Path]:
    """By BIDS's inheritance principle: those with the suffix and no other entities, the nearest last."""
    *entities, suffix = path.name.split(".")[0].split("_")
    if not path.name.startswith("sub-") or not entities:
        return []
    folders = list(path.absolute().parents)[:_LEVELS]
    roots = (n for n, one in enumerate(folders) if (one / "dataset_description.json").exists())
    found = []
    for folder in folders[next(roots, 0) :: -1]:
        for file in sorted(folder.glob("*.json"), key=lambda file: len(file.name)):
            *theirs, their_suffix = file.stem.split("_")
            if their_suffix == suffix and set(theirs) <= set(entities):
                found.append(file)
    return found


def applied(stored: Stored, path: Path) -> Stored:
    """The picture with its sidecars' size, which overrules its own."""
    notes: dict[str, Any] = {}
    for file in (files := files_for(path)):
        try:
            notes |= json.loads(file.read_bytes())
        except (ValueError, TypeError) as error:
            raise InputError(
                f"The sidecar {file} is not a JSON object ({error}). Mend it."
            ) from None
    if "PixelSize" not in notes:
        return stored
    sizes, unit = notes["PixelSize"], notes.get("PixelSizeUnits")
    given = [millimetres(size, unit) for size in sizes] if isinstance(sizes, list) else []
    if len(given) not in (2, 3) or not all(given[:2]):
        warning = (
            f"{files[-1].name} needs two or three numbers in PixelSize, and mm, um or nm in "
            f"PixelSizeUnits. Its {sizes} in {unit} is not used. Mend it, or give --spacing."
        )
        return replace(stored, warnings=(*stored.warnings, warning))
    pairs = list(zip([*given, 0.0], spacing_of(stored), strict=False))
    warnings = list(stored.warnings)
    if any(new and own and not math.isclose(new, own, rel_tol=_SAME_SIZE) for new, own in pairs):
        warnings.append(
            f"{path.name} and its sidecar give different pixel sizes. The sidecar's is used; "
            "--spacing gives another."
        )
    sized = on_grid(stored.array, [new or own for new, own in pairs], warnings)
    return replace(sized, metadata=stored.metadata)
