"""Sorting the planes of a DICOM series into volumes, or saying why they form none."""

from pathlib import Path

import numpy as np

from ..core.errors import InputError
from .dicom_file import Plane
from .itk import FLIP_LPS_RAS

_UNEVEN = 0.1  # Of a slice step. Positions are often stored to a hundredth of a millimetre.
_ROUNDING_MM = 0.02  # What that leaves between two positions
_OFF_GRID = 0.25  # Voxels by which a slice may lie beside its place in the volume
_SAME_PLACE = 0.02  # Of a pixel
_SAME_PLANE = 1e-3  # Between direction cosines, and between pixel sizes as a fraction
_LEAST_NORMAL = 0.5  # Sound cosines give a normal of length 1, and parallel or empty ones 0.
_MOST_STRAYS = 3  # A localiser has up to three planes.
_AXIAL = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)


def main_stack(planes: list[Plane], source: Path) -> tuple[list[Plane], list[str]]:
    """The planes of one size and orientation, and a warning if a localiser is left out."""
    stacks: list[list[Plane]] = []
    for plane in [one for one in planes if "LOCALIZER" not in one.file.image_type] or planes:
        stack = next((stack for stack in stacks if _are_alike(stack[0], plane)), None)
        if stack is None:
            stacks.append(stack := [])
        stack.append(plane)
    main = max(stacks, key=len)
    strays = sum(map(len, stacks)) - len(main)
    if strays > min(_MOST_STRAYS, len(main) - 1):
        raise InputError(
            f"The images of the series in {source} differ in size or orientation, so they "
            "do not form one volume. Put the slices of one volume in a folder of their own."
        )
    kept = set(main)
    names = [plane.name for plane in planes if plane not in kept]
    listing = ", ".join(names[:_MOST_STRAYS]) + ", ..." * (len(names) > _MOST_STRAYS)
    note = f"Left out of {source.name}, as a localiser or for another size or angle: {listing}."
    return main, [note] if names else []


def _are_alike(first: Plane, second: Plane) -> bool:
    def kind(plane: Plane) -> tuple[object, ...]:
        return plane.shape, len(plane.cosines), len(plane.pixel), len(plane.position)

    return (
        kind(first) == kind(second)
        and first.file.text("SamplesPerPixel") == second.file.text("SamplesPerPixel")
        and all(
            abs(a - b) < _SAME_PLANE for a, b in zip(first.cosines, second.cosines, strict=True)
        )
        and all(
            abs(a / b - 1) < _SAME_PLANE for a, b in zip(first.pixel, second.pixel, strict=True)
        )
    )


def arranged(
    planes: list[Plane], source: Path
) -> tuple[list[list[Plane]], np.ndarray, str, list[str]]:
    """The planes by frame and slice, their matrix, the axes without a size, and what was assumed."""
    first = planes[0]
    cosines = np.reshape(first.cosines or _AXIAL, (2, 3))
    normal = np.cross(cosines[0], cosines[1])
    if np.linalg.norm(normal) < _LEAST_NORMAL:
        raise InputError(f"The orientation in {first.file.path} is damaged. Export it again.")
    normal /= np.linalg.norm(normal)
    pixel = first.pixel or (1.0, 1.0)
    matrix = np.eye(4)
    matrix[:3, :2] = cosines.T * pixel
    matrix[:3, 2] = normal * (first.thickness or 1.0)
    if first.position:
        stacks = _by_position(planes, normal, _SAME_PLACE * min(pixel))
        origins = np.array([stack[0].position for stack in stacks])
        _check_even(origins, stacks, source)
        matrix[:3, 3] = origins[0]
        if len(stacks) > 1:
            matrix[:3, 2] = (origins[-1] - origins[0]) / (len(stacks) - 1)
        _check_in_line(stacks, matrix, source)
    else:
        stacks = [[plane] for plane in sorted(planes, key=_instance)]
    frames = [list(frame) for frame in zip(*stacks, strict=True)]
    frames.sort(key=lambda frame: min(_instance(plane)[0] for plane in frame))
    has_step = first.thickness or (first.position and len(stacks) > 1)
    unmeasured = ("" if first.pixel else "xy") + ("" if has_step else "z")
    note = (
        f"{source.name} gives no position or no orientation for its slices, so their order and "
        "distance may be wrong, and left and right swapped."
    )
    notes = [] if first.position and first.cosines else [note]
    return frames, FLIP_LPS_RAS @ matrix, unmeasured, notes


def _instance(plane: Plane) -> tuple[float, int]:
    return plane.file.number("InstanceNumber"), plane.index


def _by_position(planes: list[Plane], normal: np.ndarray, tolerance: float) -> list[list[Plane]]:
    depths = np.array([plane.position for plane in planes]) @ normal
    order = np.argsort(depths)
    parts = np.split(order, np.flatnonzero(np.diff(depths[order]) > tolerance) + 1)
    return [sorted((planes[n] for n in part), key=lambda plane: plane.order) for part in parts]


def _check_even(origins: np.ndarray, stacks: list[list[Plane]], source: Path) -> None:
    counts = [len(stack) for stack in stacks]
    if min(counts) != max(counts):
        raise InputError(
            f"The series in {source} has {max(counts)} images at some positions but {min(counts)} "
            f"at that of {stacks[int(np.argmin(counts))][0].name}. Copy the whole series again."
        )
    steps = np.linalg.norm(np.diff(origins, axis=0), axis=1)
    if len(steps) > 1:
        usual = np.percentile(steps, 50, method="lower")
        worst = int(np.abs(steps - usual).argmax())
        if abs(steps[worst] - usual) > _UNEVEN * usual:
            raise InputError(
                f"The series in {source} has a gap or uneven slices: {steps[worst]:.3g} mm between "
                f"{stacks[worst][0].name} and {stacks[worst + 1][0].name}, where the others are "
                f"{usual:.3g} mm apart. Restore the missing slice, or load the series in Slicer, "
                "which can resample it."
            )


def _check_in_line(stacks: list[list[Plane]], matrix: np.ndarray, source: Path) -> None:
    """Steps that are each nearly even can add up, or go sideways."""
    inverse = np.linalg.inv(matrix[:3, :3])
    for k, stack in enumerate(stacks):
        for plane in stack:
            apart = plane.position - matrix[:3, 3] - k * matrix[:3, 2]
            distance = np.linalg.norm(apart)
            if distance > _ROUNDING_MM and np.abs(inverse @ apart).max() > _OFF_GRID:
                raise InputError(
                    f"The slices of the series in {source} are not in line: {plane.name} lies "
                    f"{distance:.3g} mm from its place. Load the series in Slicer, which can "
                    "resample it."
                )
