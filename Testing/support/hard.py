"""Scans that break other tools, each made from a clean one."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from classicseg import Volume
from classicseg.core.volume import shifted
from Testing.support.scans import regridded, restored


def _unit(volume):
    array = volume.array.astype(float)
    return (array - array.min()) / np.ptp(array)


def air(volume):
    """The dark voxels that can be reached from outside the head."""
    soft = ndimage.gaussian_filter(volume.array.astype(np.float32), 2 / volume.spacing)
    head = soft > 0.12 * np.percentile(soft, 99)
    return ~np.array([ndimage.binary_fill_holes(plane) for plane in head])


def float_0_to_1(volume):
    return volume.with_array(_unit(volume).astype(np.float32))


def int16_below_0(volume):
    return volume.with_array(np.rint(4000 * _unit(volume) - 1024).astype(np.int16))


def big_endian_uint16(volume):
    return volume.with_array(np.rint(60000 * _unit(volume)).astype(">u2"))


def permuted(volume):
    return restored(restored(volume), (0, 1, 2), 2)


def spikes(volume):
    array = volume.array.astype(np.float32)
    array.ravel()[np.random.default_rng(0).integers(0, array.size, min(30, array.size // 500))] = (
        200 * array.max()
    )
    return volume.with_array(array)


def nan_in_a_corner(volume):
    """As resampling leaves it."""
    array = volume.array.astype(np.float32)
    array[-2:, :5, :5], array[-1, 0, 0] = np.nan, np.inf
    return volume.with_array(array)


def zeroed_background(volume):
    return volume.with_array(volume.array * ~air(volume))


def padded(volume):
    """And so off centre."""
    before = np.array(volume.shape) // (7, 30, 3)
    array = np.pad(volume.array, np.column_stack([before, np.array(volume.shape) // 9]))
    return Volume(array, shifted(volume.ijk_to_ras, -before[::-1]))


def defaced(volume, brain):
    """Blank what lies in front of and below the brain."""
    places = volume.to_ras(np.moveaxis(np.indices(volume.shape, np.float32), 0, -1))
    forward = places[..., 1] - places[..., 2]
    return volume.with_array(volume.array * (forward < forward[brain].max() + 6))


def shaded(volume):
    """By 40% either way, as from a surface coil."""
    k, j, i = np.ogrid[tuple(slice(-1, 1, 1j * length) for length in volume.shape)]
    return volume.with_array(
        (volume.array * (1 + 0.4 * np.sin(1.1 * k + j + 0.5 * i))).astype("f4")
    )


def bright_noise_outside(volume):
    """As in MP2RAGE."""
    noise = np.random.default_rng(0).uniform(0, 1.2 * np.percentile(volume.array, 97), volume.shape)
    return volume.with_array(np.where(air(volume), noise, volume.array).astype(np.float32))


def in_voxels_of(volume, *sizes):
    """Sizes in mm along k, j, i; None keeps one."""
    wanted = [old if new is None else new for old, new in zip(volume.spacing, sizes, strict=True)]
    return regridded(volume, np.rint(volume.spacing * volume.shape / wanted).astype(int))


def tilted(volume):
    """An oblique header: the same voxels, turned by about 20 degrees in the world."""
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec([0.28, 0.12, -0.17]).as_matrix()
    return Volume(volume.array, turn @ volume.ijk_to_ras)
