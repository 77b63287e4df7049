"""The most common grey level round each place in a triplet of slices. Section 3.1 of the paper."""

from dataclasses import dataclass

import numpy as np

from ..imageops.estimators import shortest_half

_STRIDE = 3  # Pixels between data windows: section 3.1
_ANALYSIS_STRIDE = 2  # Pixels between analysis windows, the paper's m: section 3.1
_OUTLIER = 2  # Robust standard deviations: section 2
_CENSOR_PERCENTILE = 70  # Section 3.1
_TIE = 1 + 1e-4  # Rounding in float32 must not break a tie.
_ROUNDING_VARIANCE = 1e-12  # Of the squared mean. Less is left over from rounding in float64.

# The rest are empirical.
_MOST_WINDOWS = 20_000  # In a slice. More would cost time and change no estimate.
_LEAST_KNOWN = 2 / 3  # Of an analysis window's voxels. Two slices of the three are enough.
_SAME_GROUP = 0.7  # Spreads. Means of 27 voxels of one class lie well within this of each other.
# The centre of a data window speaks for it if its spread is clearly the smaller, or if it has
# another level and about the same spread. All three are in spreads of the data window.
_THIN_SMALLER_SPREAD = 0.7
_THIN_OTHER_LEVEL = 1.5
_THIN_SAME_SPREAD = 1.2
_CENSOR_BANDS = 24  # Of grey level: narrow enough for the noise to be alike within each
_QUIET_PERCENTILE = 20  # Of a band's spreads: its noise, even if most of its windows are on edges
# A window lies on an edge if its spread is above both of these.
_EDGE_OVER_QUIET = 1.6  # Times the noise of the bands on either side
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
    rows, columns = (
        np.arange((length - 1) % stride // 2, length, stride) for length in means.shape
    )
    centre, centre_spread = means[np.ix_(rows, columns)], deviations[np.ix_(rows, columns)]
    row, column = np.nonzero(~np.isnan(centre))
    near_means = _data_windows(means, rows[row], columns[column], window)
    near_deviations = _data_windows(deviations, rows[row], columns[column], window)
    filled = ~np.isnan(near_means).all(axis=1)
    places = row[filled], column[filled]
    level, spread = centre.copy(), centre_spread.copy()
    level[places], spread[places] = enhanced_mode(near_means[filled], near_deviations[filled])
    # A sheet too thin to fill half a data window would be lost, though its middle is homogeneous.
    more_homogeneous = centre_spread < _THIN_SMALLER_SPREAD * spread
    as_homogeneous = centre_spread <= _THIN_SAME_SPREAD * spread
    other_level = np.abs(centre - level) > _THIN_OTHER_LEVEL * spread
    thin = more_homogeneous | (other_level & as_homogeneous)
    return LocalModes(np.where(thin, centre, level), np.where(thin, centre_spread, spread), centre)


def _data_windows(
    plane: np.ndarray, rows: np.ndarray, columns: np.ndarray, window: int
) -> np.ndarray:
    """For the data window at each place, one row with the values of its analysis windows."""
    offsets = np.arange(-(window // 2), window // 2 + 1, _ANALYSIS_STRIDE)
    near_rows = np.clip(rows[:, None] + offsets, 0, plane.shape[0] - 1)[:, :, None]
    near_columns = np.clip(columns[:, None] + offsets, 0, plane.shape[1] - 1)[:, None, :]
    return plane[near_rows, near_columns].reshape(len(rows), len(offsets) ** 2)


def enhanced_mode(means: np.ndarray, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Enhanced mode detection (section 2.1), from the analysis windows along the last axis.

    Windows whose deviation is an outlier lie across an edge, and have no say in the mode. Where the
    rest fall in two equal groups, the middle of their shortest half lies between the groups. So the
    result is that of the windows round the one nearest to it.
    """
    spread, scale = shortest_half(deviations)
    on_edge = deviations > ((spread + _OUTLIER * scale) * _TIE)[..., None]
    means = np.where(on_edge, np.nan, means)
    apart = np.abs(means - shortest_half(means)[0][..., None])
    nearest = apart <= np.fmin.reduce(apart, axis=-1, keepdims=True) * _TIE
    mode = np.where(nearest, means, np.inf).min(axis=-1, keepdims=True)
    alike = np.abs(means - mode) <= _SAME_GROUP * spread[..., None]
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
    in_image = len(triplet) * total(np.ones((1, *count.shape)))
    count[(count < _LEAST_KNOWN * in_image) | (count < 2)] = np.nan
    means = total(values) / count
    variances = (total(values * values) - count * means * means) / (count - 1)
    variances[variances < _ROUNDING_VARIANCE * means * means] = 0
    return means.astype(np.float32), np.sqrt(variances).astype(np.float32)


def censored(modes: LocalModes) -> tuple[np.ndarray, np.ndarray]:
    """The levels, in ascending order, and the spreads of the more homogeneous windows.

    The paper keeps the 70% with the least spread. Noise grows with the signal in microscopy, and
    is absent from a masked background, so that would keep the background alone. Here each window
    competes only with those of a like level.
    """
    used = ~np.isnan(modes.level)
    order = np.argsort(modes.level[used], kind="stable")
    levels = modes.level[used][order].astype(float)
    spreads = modes.spread[used][order].astype(float)
    if not len(levels):
        return levels, spreads
    cuts = np.searchsorted(levels, np.linspace(levels[0], levels[-1], _CENSOR_BANDS + 1)[1:-1])
    bands = [band for band in np.split(spreads, cuts) if len(band)]
    percentiles = [_QUIET_PERCENTILE, _CENSOR_PERCENTILE]
    quiet, usual = np.array([np.percentile(b, percentiles, method="higher") for b in bands]).T
    # A band can be all edges. It then has far more spread than some band on either side of it.
    quietest_below = np.minimum.accumulate(quiet)
    quietest_above = np.minimum.accumulate(quiet[::-1])[::-1]
    edge = np.maximum(_EDGE_OVER_QUIET * np.maximum(quietest_below, quietest_above), _EDGE_SPREAD)
    limits = np.minimum(usual * _TIE, edge)
    homogeneous = spreads <= np.repeat(limits, [len(band) for band in bands])
    return levels[homogeneous], spreads[homogeneous]
