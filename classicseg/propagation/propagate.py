"""From a few drawn slices to whole structures, in one call."""

from ..core.parameters import checked_parameters
from ..core.progress import Progress, portion, silent
from ..core.segments import Segment, Segmentation, segments_for
from ..core.volume import Volume
from ..imageops.labels import as_labels, count_labels, start_on_grid
from .preparing import check_stack, prepare_primitives
from .session import Session, SessionParameters

_PREPARING = 0.7  # Roughly the fraction of the time that goes into the primitives


def propagate(
    volume: Volume,
    start: Segmentation | Volume,
    parameters: SessionParameters | None = None,
    *,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> Segmentation:
    """Carry drawn slices to the ends of their structures.

    Args:
        volume: The image.
        start: Empty but for one or a few slices of each structure, on any of the three axes. They
            stay as they are, and the result keeps their label values and names.
        parameters: Settings, or None for the defaults.
        mask: Nothing is propagated outside it.
        progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

    Returns:
        The structures on the image's grid. They do not overlap.

    Raises:
        InputError: The image is constant, has one slice or is too large for the memory; or the drawn
            slices or the mask are empty or miss the image.

    References:
        Sijbers et al., "Watershed-based segmentation of 3D MR data for volume quantization" (1997),
        section "Interactive segmentation".

    Example:
        >>> array = np.zeros((12, 16, 16))
        >>> array[3:9, 4:12, 4:12] = 100
        >>> start = np.zeros(array.shape, np.uint8)
        >>> start[5, 4:12, 4:12] = 1
        >>> result = classicseg.propagate(classicseg.Volume(array), classicseg.Volume(start))
        >>> np.array_equal(result.labels.array, array > 0)
        True
    """
    parameters = checked_parameters(parameters, SessionParameters)
    described: tuple[Segment, ...] = ()
    if isinstance(start, Segmentation):
        described, start = start.segments, start.labels
    check_stack(volume)
    drawn = start_on_grid(start, volume, "The drawn slices")
    primitives = prepare_primitives(volume, parameters, mask, portion(progress, 0, _PREPARING))
    session = Session(primitives, parameters)
    session.paint(volume.with_array(drawn))
    session.combine(progress=portion(progress, _PREPARING, 1))
    return Segmentation(
        volume.with_array(as_labels(session.labels.array.copy(), "The result")),
        segments_for(list(count_labels(drawn)), "Structure", described),
        session.primitives.warnings,
    )
