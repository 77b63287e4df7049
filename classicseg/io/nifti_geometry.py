"""Where a NIfTI header puts its voxels, and the header fields that put them in a given place."""

from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.volume import Volume, corner_voxels

Fields = dict[str, Any]

PLACING = ("pixdim", "units", "codes", "qform", "sform")
"""The fields that say where the voxels lie."""

_MILLIMETRES = {1: 1000.0, 3: 0.001}  # By the low three bits of xyzt_units
_UNIT_MM, _SCANNER = 2, 1  # NIFTI_UNITS_MM, NIFTI_XFORM_SCANNER_ANAT
_SQUARE = 1e-4  # ITK's tolerance for an sform's axes being at right angles
_SAME = 1e-3  # ITK's tolerance for two forms, or two voxel sizes, being equal
_SAME_ORIGIN = 0.1  # Voxels. Far more than single precision loses, and too little to see.
_HALF_TURN = 1e-7  # Single precision's rounding: a smaller square of a quaternion's real part is 0.
_NEGLIGIBLE_SHEAR = 0.1  # Voxels, at the far corner. Rounded DICOM positions leave less.


def placed(header: Fields) -> tuple[np.ndarray, str, list[str]]:
    """The matrix that Slicer takes, the axes that have no size, and what is doubtful about the file."""
    qform_code, sform_code = header["codes"]
    stated = np.array(header["pixdim"][1:4], float)
    missing = ~np.isfinite(stated) | (stated == 0)
    stated[missing] = 1
    spacing = np.abs(stated)
    sform = np.reshape(header["sform"], (3, 4)).astype(float)
    usable = sform_code > 0 and np.isfinite(sform).all() and np.linalg.det(sform[:, :3]) != 0
    square = usable and _is_square(sform[:, :3])
    matrix, doubts = np.eye(4), []
    if usable and (qform_code <= 0 or (square and sform_code == _SCANNER)):
        matrix[:3] = sform
        lengths = np.linalg.norm(sform[:, :3], axis=0)
        if not square:
            doubts.append("has a sheared sform and no qform. It is used, but Slicer refuses it.")
        elif not np.allclose(lengths, spacing, rtol=_SAME, atol=0):
            if missing.any():
                used = "The sform's is used, but Slicer assumes 1 mm."
            else:
                used = "As in Slicer, pixdim is used. If that is wrong, give --spacing."
                matrix[:3, :3] *= spacing / lengths
            sizes = [
                " x ".join(f"{x:.4g}" for x in row) for row in (header["pixdim"][1:4], lengths)
            ]
            doubts.append(
                f"has two voxel sizes: {sizes[0]} in pixdim and {sizes[1]} in its sform. {used}"
            )
        missing[:] = False
    elif qform_code > 0:
        mirror = [1, 1, -1 if header["pixdim"][0] < 0 else 1]
        matrix[:3, :3] = _rotation(np.array(header["qform"][:3])) * spacing * mirror
        matrix[:3, 3] = header["qform"][3:]
        if usable and np.allclose(matrix[:3], sform, atol=_SAME):
            matrix[:3] = sform  # The same, with less rounding.
        elif sform_code in (_SCANNER, qform_code) and not _are_near(matrix[:3], sform, spacing):
            # With another code, the sform is meant to differ: it leads to another space.
            doubts.append(
                "has a qform and an sform that disagree. As in Slicer, the qform is used; other "
                "programs may place the image elsewhere."
            )
    else:
        matrix[:3, :3] = np.diag(stated * [-1, -1, 1])
        doubts.append(
            "gives no orientation. It is placed as in Slicer, so left and right may be swapped."
        )
    if (usable or qform_code > 0) and (stated < 0).any():
        doubts.append("has a negative voxel size. The sign is ignored, but Slicer may mirror it.")
    matrix[:3] *= _MILLIMETRES.get(header["units"][0] & 7, 1.0)
    return (
        matrix,
        "".join(axis for axis, lacks in zip("xyz", missing, strict=True) if lacks),
        doubts,
    )


def fields_for(volume: Volume) -> Fields:
    """The input's own fields, so that every reader overlays the two; or else one matrix in both forms."""
    kept: Fields | None = volume.header.get("nifti")
    if kept and np.array_equal(placed(kept)[0], volume.ijk_to_ras):
        return kept
    matrix, spacing = volume.ijk_to_ras.copy(), volume.spacing[::-1]
    if not _is_square(matrix[:3, :3], _SQUARE / 10):
        left, _, right = np.linalg.svd(matrix[:3, :3] * volume.shape[::-1])
        matrix[:3, :3] = left @ right * spacing
        corners = corner_voxels(volume.shape)
        moved = Volume(volume.array, matrix).to_index(volume.to_ras(corners)) - corners
        if np.abs(moved).max() > _NEGLIGIBLE_SHEAR:
            raise InputError(
                "The image's grid is sheared, as by gantry tilt, and Slicer does not open a "
                "sheared NIfTI file. Write .nrrd or .seg.nrrd instead."
            )
    cosines = matrix[:3, :3] / spacing
    handedness = np.sign(np.linalg.det(cosines))
    return {
        "pixdim": (handedness, *spacing, 1, 1, 1, 1),
        "units": (_UNIT_MM,),
        "codes": (_SCANNER, _SCANNER),
        "qform": (*_quaternion(cosines * [1, 1, handedness]), *matrix[:3, 3]),
        "sform": matrix[:3].ravel().tolist(),
    }


def _is_square(steps: np.ndarray, tolerance: float = _SQUARE) -> bool:
    cosines = steps / np.linalg.norm(steps, axis=0)
    return bool(np.abs(cosines @ cosines.T - np.eye(3)).max() <= tolerance)


def _are_near(first: np.ndarray, second: np.ndarray, spacing: np.ndarray) -> bool:
    """But for rounding, which a quaternion near a half turn magnifies to a thousandth of a step."""
    return bool(
        (np.abs(first - second) <= [*(2 * _SAME * spacing), _SAME_ORIGIN * spacing.min()]).all()
    )


def _rotation(vector: np.ndarray) -> np.ndarray:
    """From the three parts of a unit quaternion that NIfTI stores."""
    rest = 1 - vector @ vector
    real, vector = (
        (np.sqrt(rest), vector) if rest > _HALF_TURN else (0, vector / np.linalg.norm(vector))
    )
    cross = np.cross(np.eye(3), vector)
    return np.eye(3) + 2 * real * cross + 2 * cross @ cross


def _quaternion(rotation: np.ndarray) -> np.ndarray:
    """The inverse of `_rotation`. The quaternion's outer product is linear in the rotation."""
    outer = np.empty((4, 4))
    outer[:3, :3] = rotation + rotation.T + (1 - rotation.trace()) * np.eye(3)
    outer[3, :3] = outer[:3, 3] = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    outer[3, 3] = 1 + rotation.trace()
    row = outer[outer.diagonal().argmax()]
    return row[:3] / np.linalg.norm(row) * (-1 if row[3] < 0 else 1)
