"""The most common grey level round each place in a triplet of slices. Section 3.1 of the paper."""

from dataclasses import dataclass

import numpy as np

from ..imageops.estimators import shortest_half

_STRIDE = 3
_MOST_WINDOWS = 20_000  # In a slice. More would cost time and change no estimate.
_CENSOR_PERCENTILE = 70
_CENSOR_BANDS = 24
_EDGE_SPREAD = 0.06  # Of the stack's range


@dataclass(frozen=True, eq=False)
class LocalModes:
    """One value for each data window, on a grid over the slice. NaN where nothing is usable.

    Attributes:
        level: The mode.
        spread: The standard deviation of the voxels that make the mode.
        centre: The mean of the analysis window at the centre.
    """

    level: np.ndarray
    spread: np.ndarray
    centre: np.ndarray


def local_modes(triplet: np.ndarray, window: int) -> LocalModes:
    """Enhanced mode detection in every data window of up to three slices. NaN is not used."""
    means, deviations = analysis_windows(triplet)
    stride = max(_STRIDE, int(np.ceil(np.sqrt(means.size / _MOST_WINDOWS))))
    offsets = np.arange(-(window // 2), window // 2 + 1, 2)
    rows, columns = (
        np.arange((length - 1) % stride // 2, length, stride) for length in means.shape
    )
    centre, centre_spread = means[np.ix_(rows, columns)], deviations[np.ix_(rows, columns)]
    used = ~np.isnan(centre)
    row, column = (
        place[index] for place, index in zip((rows, columns), np.nonzero(used), strict=True)
    )
    near_rows = np.clip(row[:, None] + offsets, 0, means.shape[0] - 1)[:, :, None]
    near_columns = np.clip(column[:, None] + offsets, 0, means.shape[1] - 1)[:, None, :]
    around = [
        part[near_rows, near_columns].reshape(len(row), len(offsets) ** 2)
        for part in (means, deviations)
    ]
    level, spread = centre.copy(), centre_spread.copy()
    enough = ~np.isnan(around[0]).all(axis=1)
    filled = row[enough], column[enough]
    places = np.searchsorted(rows, filled[0]), np.searchsorted(columns, filled[1])
    level[places], spread[places] = enhanced_mode(around[0][enough], around[1][enough])
    # A sheet too thin to fill half a data window would be lost, though its middle is even.
    thin = (centre_spread < 0.7 * spread) | (
        (np.abs(centre - level) > 1.5 * spread) & (centre_spread <= 1.2 * spread)
    )
    return LocalModes(np.where(thin, centre, level), np.where(thin, centre_spread, spread), centre)


def enhanced_mode(means: np.ndarray, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Enhanced mode detection, from the analysis windows along the last axis.

    Windows whose deviation is an outlier lie across an edge, and have no say in the mode. Where the
    rest fall in two even groups, the middle of their shortest half lies between the groups. So the
    result is that of the windows round the one nearest to it.
    """
    spread, scale = shortest_half(deviations)
    on_edge = deviations > ((spread + 2 * scale) * (1 + 1e-4))[..., None]
    means = np.where(on_edge, np.nan, means)
    apart = np.abs(means - shortest_half(means)[0][..., None])
    nearest = apart <= np.fmin.reduce(apart, axis=-1, keepdims=True) * (1 + 1e-4)
    mode = np.where(nearest, means, np.inf).min(axis=-1, keepdims=True)
    alike = np.abs(means - mode) <= 0.7 * spread[..., None]
    return means.mean(axis=-1, where=alike), deviations.mean(axis=-1, where=alike)


def analysis_windows(triplet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation of the 3x3x3 window round each pixel of the middle slice.

    Both are NaN where more than a third of the window's voxels are.
    """
    known = ~np.isnan(triplet)
    values = np.where(known, triplet, 0).astype(float)

    def total(planes: np.ndarray) -> np.ndarray:
        plane = np.pad(planes.sum(axis=0), 1)
        plane = plane[:-2] + plane[1:-1] + plane[2:]
        return plane[:, :-2] + plane[:, 1:-1] + plane[:, 2:]

    count = total(known).astype(float)
    count[(3 * count < 2 * len(triplet) * total(np.ones((1, *count.shape)))) | (count < 2)] = np.nan
    means = total(values) / count
    variances = (total(values * values) - count * means * means) / (count - 1)
    variances[variances < 1e-12 * means * means] = 0
    return means.astype(np.float32), np.sqrt(variances).astype(np.float32)


def censored(modes: LocalModes) -> tuple[np.ndarray, np.ndarray]:
    """The levels, in ascending order, and the spreads of the more even windows.

    The paper keeps the 70% with the least spread. Noise grows with the signal in microscopy, and
    is absent from a masked background, so that would keep the background alone. Here each window
    competes only with those of a like level.
    """
    used = ~np.isnan(modes.level)
    order = np.argsort(modes.level[used], kind="stable")
    levels, spreads = (
        modes.level[used][order].astype(float),
        modes.spread[used][order].astype(float),
    )
    if not len(levels):
        return levels, spreads
    cuts = np.searchsorted(levels, np.linspace(levels[0], levels[-1], _CENSOR_BANDS + 1)[1:-1])
    bands = [band for band in np.split(spreads, cuts) if len(band)]
    quiet, usual = np.array(
        [np.percentile(b, [20, _CENSOR_PERCENTILE], method="higher") for b in bands]
    ).T
    # A band can be all edges. It then has far more spread than some band on either side of it.
    either_side = np.maximum(np.minimum.accumulate(quiet), np.minimum.accumulate(quiet[::-1])[::-1])
    limits = np.minimum(usual * (1 + 1e-4), np.maximum(1.6 * either_side, _EDGE_SPREAD))
    even = spreads <= np.repeat(limits, [len(band) for band in bands])
    return levels[even], spreads[even]
