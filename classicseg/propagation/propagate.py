"""From a few drawn slices to whole structures, in one call."""

from ..core.limits import check_memory
from ..core.parameters import checked_parameters
from ..core.progress import Progress, portion, silent
from ..core.segments import Segment, Segmentation, segments_for
from ..core.volume import Volume
from ..imageops.labels import as_labels, count_labels, start_on_grid
from ..watershed.primitives import find_primitives
from .session import Session, SessionParameters, check_stack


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
        parameters: Settings.
        mask: Nothing is propagated outside it.
        progress: See `Progress`.
    """
    parameters = checked_parameters(parameters, SessionParameters)
    described: tuple[Segment, ...] = ()
    if isinstance(start, Segmentation):
        described, start = start.segments, start.labels
    check_stack(volume)
    check_memory(volume.array, "watershed")
    drawn = start_on_grid(start, volume, "The drawn slices")
    session = Session(
        find_primitives(volume, parameters, mask=mask, progress=portion(progress, 0, 0.7)),
        parameters,
    )
    session.paint(volume.with_array(drawn))
    session.combine(progress=portion(progress, 0.7, 1))
    return Segmentation(
        volume.with_array(as_labels(session.labels.array.copy(), "The result")),
        segments_for(list(count_labels(drawn)), "Structure", described),
        session.primitives.warnings,
    )
