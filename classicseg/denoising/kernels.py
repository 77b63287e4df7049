"""The shape of the smoothing kernel at each voxel, from the image's local structure.

A symmetric 3x3 matrix is stored as its six `PAIRS` along axis 0. A kernel is ``exp(-d'Qd / 2)`` at
offset d, and these functions give Q. Grey levels are in units of the noise, and lengths in units
of the finest voxel side.
"""

import numpy as np

PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
MARGIN = 3
"""Voxels that `structure_tensor` uses up on each side: one each to smooth, derive and average."""

# The paper gives none of these. They are empirical, on BrainWeb and the water phantoms.
# Each neighbour's weight in the three-tap averages before the gradient, and of its products:
_GRADIENT_BLUR = 0.125
_TENSOR_BLUR = 0.28
_NOISE_TRACE = 0.4  # What pure noise gives the tensor's trace, with some room
_EDGE_GAIN = 2  # Q over the tensor at a strong edge
_FAINT_GAIN = 3  # Added at a faint edge, whose tensor the averaging understates
_FAINT_TRACE = 2  # The trace at which half of that is left
# The gain sets in with the cube of the trace over that of noise, which must stay a normal float32.
_LEAST_TRACE, _MOST_TRACE = 1e-3, 1e3
_NARROWEST = 0.15  # Floor under the factors of equation 7, which can reach 0 or less
_CORNER_GAIN = 0.5  # Scales the corner strength, which the paper leaves in grey levels


def inner(
    block: np.ndarray, margin: int, offset: np.ndarray | tuple[int, ...] = (0, 0, 0)
) -> np.ndarray:
    """The block without its margin, moved by `offset`."""
    return block[
        tuple(slice(margin + o, n - margin + o) for o, n in zip(offset, block.shape, strict=True))
    ]


def structure_tensor(block: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The second moment matrix of equation 4, and the squared gradient, inside the margin."""
    soft = _blurred(block, _GRADIENT_BLUR / steps**2)
    slopes = [
        (inner(soft, 1, unit) - inner(soft, 1, -unit)) / np.float32(2 * step)
        for unit, step in zip(np.eye(3, dtype=int), steps, strict=True)
    ]
    products = np.array([slopes[a] * slopes[b] for a, b in PAIRS])
    return _blurred(products, _TENSOR_BLUR / steps**2), inner(products[:3].sum(axis=0), 1)


def graded_kernel(tensor: np.ndarray, squared_gradient: np.ndarray, width: float) -> np.ndarray:
    """Along each principal direction, as narrow as the image is steep there beyond its noise.

    It has the paper's axes and aim, but needs no eigenvectors, and leaves a lower error.
    """
    trace = tensor[0] + tensor[1] + tensor[2]
    over_noise = trace.clip(_LEAST_TRACE, _MOST_TRACE) / np.float32(_NOISE_TRACE)
    onset = over_noise * over_noise * over_noise
    gain = _EDGE_GAIN + _FAINT_GAIN * _FAINT_TRACE / (_FAINT_TRACE + trace)
    form = tensor * (gain * onset / (1 + onset))
    form[:3] += np.float32(width**-2)
    return form


def paper_kernel(tensor: np.ndarray, squared_gradient: np.ndarray, width: float) -> np.ndarray:
    """Equations 5 to 7, with their factors kept above 0 and the anisotropy of noise damped."""
    matrices = np.moveaxis(tensor[np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])], (0, 1), (-2, -1))
    values, vectors = np.linalg.eigh(matrices)
    a12, a13 = ((values[..., n] - values[..., 0]) / (values.sum(axis=-1) + 1) for n in (1, 2))
    corner = _CORNER_GAIN * np.maximum(1 - a12 - a13, 0) * squared_gradient
    factors = np.stack([np.ones_like(a12), 1 - 2 * a12, 1 - a12 - a13], axis=-1).clip(_NARROWEST)
    deviations = factors * (width / (1 + corner))[..., None]
    form = (vectors / deviations[..., None, :] ** 2) @ vectors.swapaxes(-1, -2)
    return np.array([form[..., a, b] for a, b in PAIRS], np.float32)


def _blurred(block: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A three-tap average along the last three axes, which each lose a voxel at both ends."""
    for axis, weight in enumerate(weights, block.ndim - 3):
        before = (slice(None),) * axis
        sides = block[(*before, slice(None, -2))] + block[(*before, slice(2, None))]
        sides *= np.float32(weight)
        sides += block[(*before, slice(1, -1))] * np.float32(1 - 2 * weight)
        block = sides
    return block
