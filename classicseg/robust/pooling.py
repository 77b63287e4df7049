"""Classes from one histogram of the whole stack, taken after its drift and bias field are removed.

A triplet has too few windows to tell a small class from a chance peak. The stack has enough.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander

from .bias_field import DEGREE, BiasField, centred, gram, terms_at
from .parameters import ClassParameters
from .peaks import entropy, nearest_class, significant_peaks
from .stack import Stack
from .tracking import Track, fill_in
from .windows import Windows

# All are empirical.
_BANDWIDTH_OF_CONTRAST = 0.4  # Two Gaussians 2.5 deviations apart just show a valley.
_MOST_SAMPLES = 30_000  # Windows in a fit, to bound the time
_BRIGHT = 0.2  # Of the stack's range. Darker windows say little about a gain.
_DRIFT_DEGREE = 3  # The classes follow what is left of the drift one by one.
_OFFSET_STEPS = (0.08, 0.02, 0.005)  # Of the stack's range, in the search for the drift
_GAIN_STEPS = (0.1, 0.03, 0.01)  # Likewise, of the gain's logarithm
_TRIALS = (-4, -3, -2, -1, 1, 2, 3, 4)  # Steps tried each way
_LEAST_SHARPENING = 0.01  # Nats of entropy that a step must save
_LEAST_COVER = 0.08  # Of the windows. If fewer are bright, objects' own levels pass for a field.
_FIELD_ROUNDS = 8
_FIELD_REACH = 0.06  # Of a class's signal: windows further from it count little in the field.
_RIDGE = 1e-3  # Of the total weight: where no class shows the field, it is left as it is.
_LEAST_FIELD = 0.015  # Root mean square log gain. Less may be the classes' own drift.
_TRACKING_ROUNDS = 4
_TRACKING_REACH = 0.25  # Of the gap to the next class
_STIFFNESS = 200.0  # In windows, for a class that varies by its noise alone
_NOISE_OF_MEAN = 27**-0.5
_LEAST_NOISE = 1e-3  # Of the stack's range
_TAIL = 0.35  # Of the classes' span. What lies further beyond them is a class of its own,
_LEAST_TAIL = 0.002  # if it is this fraction of the windows outside the largest class.


@dataclass(frozen=True, eq=False)
class Drift:
    """What all classes share in each slice: a level is ``zero + offset + gain * (true - zero)``."""

    zero: float
    offset: np.ndarray
    gain: np.ndarray

    def removed(self, levels: np.ndarray, slices: np.ndarray) -> np.ndarray:
        return self.zero + (levels - self.zero - self.offset[slices]) / self.gain[slices]

    def applied(self, level: float) -> np.ndarray:
        return self.zero + self.offset + self.gain * (level - self.zero)


@dataclass(frozen=True, eq=False)
class PooledClasses:
    """The ascending levels of the classes without their drift, and the field within the slices."""

    peaks: np.ndarray
    drift: Drift
    bias_field: BiasField | None


def pool_classes(stack: Stack, windows: Windows, parameters: ClassParameters) -> PooledClasses:
    """The classes of windows that were sampled from `stack` with its first guess of the field."""
    shows_field = np.mean(windows.mean > _BRIGHT) > _LEAST_COVER
    windows = windows.homogeneous()
    noise = _NOISE_OF_MEAN * float(np.median(windows.noise))
    bandwidth = max(_BANDWIDTH_OF_CONTRAST * parameters.least_contrast, noise)
    field = stack.bias_field if isinstance(stack.bias_field, BiasField) else None
    drift = _shared_drift(windows, 0.0 if field is None else field.zero, stack, bandwidth)
    levels = drift.removed(windows.mean, windows.places[0])
    peaks = significant_peaks(levels, windows.homogeneity, bandwidth)
    found = PooledClasses(peaks, drift, field)
    if parameters.correct_bias and shows_field and len(peaks) > 1:
        return _with_refined_field(found, stack, windows, bandwidth)
    return found


def _sample(weights: np.ndarray) -> np.ndarray:
    (index,) = np.nonzero(weights)
    return index[:: len(index) // _MOST_SAMPLES + 1]


def _shared_drift(windows: Windows, zero: float, stack: Stack, bandwidth: float) -> Drift:
    """The offset and gain along the stack that make the histogram sharpest."""
    count = len(stack.stored)
    along = (np.arange(count) - stack.wanted.start).clip(0, len(stack.wanted) - 1)
    shapes = legvander(centred(along, len(stack.wanted)), _DRIFT_DEGREE).T[1:]
    drift = Drift(zero, np.zeros(count), np.ones(count))

    def search(drift: Drift, weights: np.ndarray, is_gain: bool) -> Drift:
        chosen = _sample(weights)
        if not len(chosen):
            return drift
        means, slices, weights = windows.mean[chosen], windows.places[0, chosen], weights[chosen]

        def moved(change: np.ndarray) -> Drift:
            if is_gain:
                return replace(drift, gain=drift.gain * np.exp(change))
            return replace(drift, offset=drift.offset + change)

        def cost(trial: Drift) -> float:
            return entropy(trial.removed(means, slices), weights, bandwidth)

        least = cost(drift)
        for step in _GAIN_STEPS if is_gain else _OFFSET_STEPS:
            for shape in shapes:
                # With a mean of 0, a gain cannot sharpen the histogram by shrinking it.
                change = step * (shape - np.average(shape[slices], weights=weights))
                trials = [moved(times * change) for times in _TRIALS]
                costs = [cost(trial) for trial in trials]
                if min(costs) < least - _LEAST_SHARPENING:
                    drift, least = trials[int(np.argmin(costs))], min(costs)
        return drift

    by_gain = search(drift, windows.homogeneity * (windows.mean > _BRIGHT), is_gain=True)
    by_offset = search(drift, windows.homogeneity, is_gain=False)
    return min(
        (by_gain, by_offset),
        key=lambda one: entropy(
            one.removed(windows.mean, windows.places[0]), windows.homogeneity, bandwidth
        ),
    )


def _with_refined_field(
    found: PooledClasses, stack: Stack, windows: Windows, bandwidth: float
) -> PooledClasses:
    """Find the peaks and fit a gain to the windows near them, in turn, as Wells et al. (1996) do."""
    drift, peaks = found.drift, found.peaks
    signal = drift.removed(windows.mean, windows.places[0]) - drift.zero
    chosen = _sample(signal + drift.zero > _BRIGHT)
    if not len(chosen):
        return found
    count = len(stack.stored)
    depths = legvander(centred(np.arange(count), count), DEGREE)
    places, homogeneity = windows.places[:, chosen], windows.homogeneity[chosen]
    basis = np.column_stack([depths[places[0]], terms_at(places, stack.stored.shape)])
    basis_mean = np.average(basis, axis=0, weights=homogeneity)
    basis -= basis_mean
    weights = np.zeros(basis.shape[1])
    for _ in range(_FIELD_ROUNDS):
        logs = np.einsum("nt,t->n", basis, weights)
        levels = drift.zero + signal[chosen] * np.exp(-logs)
        peaks = significant_peaks(levels, homogeneity, bandwidth)
        expected = peaks[nearest_class(levels, peaks)] - drift.zero
        misfit = np.log((levels - drift.zero) / expected)
        trust = homogeneity * expected**2 / (1 + (misfit / _FIELD_REACH) ** 2) ** 2
        sums = gram(np.column_stack([basis, logs + misfit]) * np.sqrt(trust)[:, None])
        ridge = _RIDGE * trust.sum() * np.eye(len(weights))
        weights = np.linalg.solve(sums[:-1, :-1] + ridge, sums[:-1, -1])

    in_depth, in_plane = np.split(weights, [DEGREE + 1])
    within = np.einsum("nt,t->n", basis[:, DEGREE + 1 :], in_plane)
    if np.sqrt(np.average(within**2, weights=homogeneity)) < _LEAST_FIELD:
        return found
    extra = BiasField(drift.zero, in_plane, count)
    drift = replace(drift, gain=drift.gain * np.exp(depths @ in_depth - basis_mean @ weights))
    corrected = extra.corrected_at(windows.mean, windows.places, stack.stored.shape)
    levels = drift.removed(corrected, windows.places[0])
    earlier = 0 if found.bias_field is None else found.bias_field.weights
    return PooledClasses(
        significant_peaks(levels, windows.homogeneity, bandwidth),
        drift,
        replace(extra, weights=in_plane + earlier),
    )


def follow_peaks(classes: PooledClasses, windows: Windows, wanted: range) -> list[Track]:
    """Each class's level in each wanted slice, by mean shift from the drift that all share."""
    windows, peaks = windows.homogeneous(), classes.peaks
    levels = classes.drift.removed(windows.mean, windows.places[0])
    nearest = nearest_class(levels, peaks)
    gaps = np.diff(peaks, prepend=peaks[0] - 1, append=peaks[-1] + 1)
    tracks = []
    for index, peak in enumerate(peaks):
        own = nearest == index
        slices, means = windows.places[0, own] - wanted.start, windows.mean[own]
        shared = classes.drift.applied(peak)[wanted]
        noise = max(float(np.median(windows.noise[own])) if own.any() else 0, _LEAST_NOISE)
        reach = _TRACKING_REACH * min(gaps[index : index + 2])
        level = shared
        counts: np.ndarray = np.ones(len(wanted))
        for _ in range(_TRACKING_ROUNDS if own.any() else 0):
            apart = means - level[slices]
            weights = windows.homogeneity[own] / (1 + (apart / reach) ** 2) ** 2
            counts = np.bincount(slices, weights, len(wanted))
            totals = np.bincount(slices, weights * (means - shared[slices]), len(wanted))
            # A tissue varies by more than its noise, and from slice to slice that is no drift.
            excess = np.average(apart**2, weights=weights) / (_NOISE_OF_MEAN * noise) ** 2
            shifts = np.divide(totals, counts, out=np.zeros(len(wanted)), where=counts > 0)
            level = shared + fill_in(shifts, counts, _STIFFNESS * max(excess, 1) ** 2)
        spread = np.full(len(wanted), noise)
        tracks.append(Track(level, spread, spread, counts))
    return tracks


def with_tails(tracks: list[Track], windows: Windows, wanted: range) -> list[Track]:
    """Add a class for what lies far beyond the others without a peak, such as fat or bright spots."""
    slices = windows.places[0] - wanted.start
    low, high = tracks[0].level, tracks[-1].level
    place = (windows.mean - low[slices]) / np.maximum(high - low, _LEAST_NOISE)[slices]
    # A mean of 27 voxels never strays by as much as one voxel's noise.
    is_clear = (windows.mean < low[slices] - tracks[0].spread[0]) | (
        windows.mean > high[slices] + tracks[-1].spread[0]
    )
    typical = np.array([track.typical_level for track in tracks])
    others = len(place) - np.bincount(nearest_class(windows.mean, typical)).max()

    def tail(beyond: np.ndarray) -> list[Track]:
        beyond = beyond & is_clear
        if beyond.sum() <= _LEAST_TAIL * others:
            return []
        spread = np.full(len(wanted), np.median(windows.noise[beyond]))
        counts = np.bincount(slices[beyond], minlength=len(wanted))
        return [Track(low + np.median(place[beyond]) * (high - low), spread, spread, counts)]

    return [*tail(place < -_TAIL), *tracks, *tail(place > 1 + _TAIL)]
