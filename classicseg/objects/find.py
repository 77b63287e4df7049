"""One label for each nucleus or other blob."""

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.parameters import checked_parameters
from ..core.progress import Progress, silent
from ..core.segments import segments_for
from ..core.volume import Volume
from ..imageops.intensity import usable_voxels
from ..imageops.labels import label_type, mask_on_grid
from ..imageops.resample import resize, resize_roughly
from ..measure.objects import measure_objects
from .background import background_of
from .detection import Blobs, find_blobs
from .field import Field
from .grid import Grid
from .merging import merged, touching
from .outlines import filled, outline_sigma, outlined, whole_bodies
from .parameters import ObjectParameters
from .result import ObjectResult
from .scale import typical_radius

# Both were chosen on the first embryo of BBBC050 and on phantoms.
_WORKING_VOXEL = 0.25  # Typical radii. Finer voxels cost time, and find no more.
_LEAST_CONTRAST = 0.015  # Of a typical object's

_INVERTED = "The objects may be {} than the background. If so, change the setting dark."
_ALL_CUT = "Every object touches the edge. They are cut off, or are only uneven lighting."
_NONE_FOUND = (
    "No objects were found. Check the channel, give their diameter, or say that they are dark."
)


def find_objects(
    volume: Volume,
    parameters: ObjectParameters | None = None,
    *,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> ObjectResult:
    """Give each nucleus or other blob of a stack its own label, and measure it.

    Blobs are the watershed basins of a difference of Gaussians at the objects' own scale. Each is
    outlined at a fraction of its own contrast, so dim and bright ones come out alike. Pieces that
    make one ellipsoid are joined, holes are filled, and debris is dropped.

    Args:
        volume: A stack or a single slice, of any type and grey scale.
        parameters: The settings, or None for the defaults.
        mask: Non-zero where objects are to be found. It may be on any grid. An object that it cuts
            counts as touching the edge.
        progress: Called with the fraction done and the name of the step. It may raise `Cancelled`.

    Returns:
        Labels from 1 on the grid of `volume`, with each object's volume, centre and mean intensity.
        They count from inferior to superior. An image with no objects gives empty labels and a warning.

    Raises:
        InputError: If the image is constant, or too small or too large; if the mask is empty; or
            if the diameter is under two voxels or over twice the image's size.

    References:
        Sijbers et al., "Watershed-based segmentation of 3D MR data for volume quantization" (1997),
        for the watershed and the merging of its basins. The relief and the criterion are our own.

    Example:
        >>> k, j, i = np.ogrid[:24, :24, :40]
        >>> balls = [np.hypot(np.hypot(k - 12, j - 12), i - x) < 6 for x in (10, 28)]
        >>> result = classicseg.find_objects(classicseg.Volume(100 * balls[0] + 20 * balls[1]))
        >>> [round(one.centre_ras_mm[0]) for one in result.objects]
        [10, 28]
    """
    parameters = checked_parameters(parameters, ObjectParameters)
    check_memory(volume.array, "objects")
    progress(0, "Finding the objects' size")
    usable, warnings = usable_voxels(volume, None if mask is None else mask_on_grid(mask, volume))
    field = Field.of(volume, usable, parameters.dark)
    if field.looks_inverted():
        warnings += (_INVERTED.format("brighter" if parameters.dark else "darker"),)
    radius = _radius(field.image, parameters.diameter)
    if radius is None:
        labels, dropped = np.zeros(field.image.array.shape, np.uint8), 0
    else:
        labels, dropped = _labelled(field, radius, parameters, progress)

    progress(0.9, "Measuring")
    stored = field.stored(labels)
    objects = measure_objects(stored, volume, field.at_edge(labels))
    if not objects:
        warnings += (_NONE_FOUND,)
    elif all(one.touches_border for one in objects):
        warnings += (_ALL_CUT,)
    progress(1, "Done")
    return ObjectResult(
        stored,
        segments_for([one.label for one in objects], "Object"),
        warnings,
        objects=objects,
        diameter=None if radius is None else 2 * radius,
        dropped=dropped,
    )


def _radius(image: Grid, diameter: float | None) -> float | None:
    if diameter is None:
        return typical_radius(image)
    least, most = 2 * image.finest, 2 * (image.spacing * image.array.shape)[image.spanned].max()
    if not least <= diameter <= most:
        raise InputError(
            f"The diameter must be from {least:.3g} to {most:.3g} mm in this image, not "
            f"{diameter:g}. It is in millimetres, so 12 micrometres are 0.012. Check the voxel size too."
        )
    return diameter / 2


def _labelled(
    field: Field, radius: float, parameters: ObjectParameters, progress: Progress
) -> tuple[np.ndarray, int]:
    """The objects' labels, and how many were dropped. The field's image becomes its contrast."""
    progress(0.3, "Finding blobs")
    image, shape = field.image, field.image.array.shape
    image.array[...] -= resize(background_of(image, radius), shape)
    if field.usable is not None:
        image.array[~field.usable] = 0
    working = image.coarser(_WORKING_VOXEL * radius)
    blobs = find_blobs(working, radius, field)
    if len(blobs.levels) == 1:
        return np.zeros(shape, np.uint8), 0
    progress(0.55, "Splitting and joining")
    sigma = outline_sigma(image, field.noise, blobs, radius)
    blobs = _joined(blobs, working, radius, sigma, parameters)
    progress(0.7, "Outlining")
    blobs = Blobs(resize_roughly(blobs.basins, shape), blobs.levels, blobs.bases)
    labels = whole_bodies(outlined(image, blobs, radius, sigma, parameters.threshold))
    if field.usable is not None:
        labels *= field.usable
    return _without_debris(labels, blobs.levels, parameters.least_volume)


def _joined(
    blobs: Blobs, contrast: Grid, radius: float, sigma: float, parameters: ObjectParameters
) -> Blobs:
    """One blob for each object, with the mean levels of its pieces."""
    count = len(blobs.levels) - 1
    bright = outlined(contrast, blobs, radius, sigma, parameters.threshold) > 0
    pieces = blobs.basins * filled(bright, np.flatnonzero(~contrast.spanned).tolist())
    solid = np.where(bright, contrast.array, blobs.levels[pieces])  # A nucleolus is no valley.
    radii = contrast.voxels(radius)[contrast.spanned]
    typical = float(np.pi * radii.prod() * (4 / 3 if len(radii) == 3 else 1))
    roots = (
        merged(pieces, count, solid, typical)
        if parameters.split
        else touching(pieces, count, solid)
    )
    sizes = np.bincount(pieces.ravel(), minlength=count + 1) + 1  # So that none is 0
    totals = np.maximum(np.bincount(roots, sizes), 1)
    levels, bases = (
        (np.bincount(roots, sizes * values) / totals).astype(np.float32)
        for values in (blobs.levels, blobs.bases)
    )
    return Blobs(roots.astype(label_type(count))[blobs.basins], levels, bases)


def _without_debris(
    labels: np.ndarray, levels: np.ndarray, least_volume: float
) -> tuple[np.ndarray, int]:
    """Labels from 1 by their centres, and how many were far smaller or dimmer than is typical."""
    places = np.nonzero(labels)
    owners = labels[places]
    sizes = np.bincount(owners, minlength=len(levels))

    def typical(values: np.ndarray) -> float:
        """The median by amount of light, which specks hardly move however many they are."""
        order = np.argsort(values, kind="stable")
        light = np.cumsum((sizes * levels)[order])
        return float(values[order[np.searchsorted(light, light[-1] / 2)]])

    kept = (sizes > 0) & (sizes >= least_volume * typical(sizes))
    kept &= levels > _LEAST_CONTRAST * typical(levels)
    values = np.flatnonzero(kept)
    centres = [np.bincount(owners, index)[values] / sizes[values] for index in places[::-1]]
    numbers: np.ndarray = np.zeros(len(kept), label_type(len(values)))
    numbers[values[np.lexsort(centres)]] = np.arange(1, len(values) + 1)
    return numbers[labels], int(np.count_nonzero(sizes) - kept.sum())
