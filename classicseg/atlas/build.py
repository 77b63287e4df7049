"""The head atlas from label maps: ``python -m classicseg.atlas.build MAP... -o FILE``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy

from ..core.errors import ClassicSegError
from ..core.volume import filled_slices
from ..imageops.morphology import close, dilate, erode, fill_holes, largest_component
from ..imageops.resample import resize
from ..io import check_output, read_volume
from ..io.whole import whole_file
from .groupwise import UNSEEN, Member, aligned, frequencies
from .space import NAMES, VOXEL, grid_shape
from .stored import HeadAtlas, from_probabilities, write_atlas

# In mm. The envelope follows the masks of the field's skull-stripping tools: it has the basal
# cisterns and the CSF round the cortex, and ends just below the cerebellum.
_SULCUS_RADIUS, _CISTERN_RADIUS = 9, 20
_LEAST_RIM, _RIM, _DURA = 1.5, 3, 1
_BELOW_STEM = 2
_FORAMEN_RADIUS, _GROOVE_RADIUS, _SINUS_DEPTH = 2, 4, 3


def atlas_of(maps: Sequence[np.ndarray]) -> HeadAtlas:
    """The mean of maps that are `aligned`."""
    floor = int(np.mean([filled_slices(one == NAMES.index("brain stem"), 0)[0] for one in maps]))
    counts = np.zeros((2, *maps[0].shape), np.uint16)
    for one in maps:
        counts += _envelope_and_cavity(one, floor)
    return from_probabilities(
        frequencies(maps, VOXEL), *(_distance(one, len(maps)) for one in counts)
    )


def _envelope_and_cavity(classes: np.ndarray, floor: int) -> tuple[np.ndarray, np.ndarray]:
    seen = classes != UNSEEN
    brain = seen & (classes > NAMES.index("csf")) & (classes != NAMES.index("spinal cord"))
    brain = largest_component(brain)
    closed = fill_holes(close(brain, _SULCUS_RADIUS, 1))
    cavity = closed | (seen & (classes >= NAMES.index("csf")))
    cavity = largest_component(dilate(erode(cavity, _FORAMEN_RADIUS, 1), _FORAMEN_RADIUS, 1))
    cavity = fill_holes(close(cavity, _GROOVE_RADIUS, 1))
    cavity |= (classes == NAMES.index("vein")) & dilate(cavity, _SINUS_DEPTH, 1)
    cavity[:floor] = False
    envelope = dilate(fill_holes(close(brain, _CISTERN_RADIUS, 1)), _RIM, 1) & dilate(
        cavity, _DURA, 1
    )
    envelope |= dilate(closed, _LEAST_RIM, 1)
    envelope[: floor - _BELOW_STEM] = False
    return envelope, cavity


def _distance(counts: np.ndarray, maps: int) -> np.ndarray:
    """Signed, to what most of the maps and their mirror images have."""
    inside = counts + counts[..., ::-1] > maps
    outwards, inwards = map(scipy.ndimage.distance_transform_edt, (~inside, inside))
    return resize(np.where(inside, 0.5 - inwards, outwards - 0.5), grid_shape(VOXEL))


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Build the head atlas from whole-head label maps.")
    parser.add_argument("maps", metavar="MAP", nargs="+", type=Path)
    parser.add_argument("-o", "--output", required=True, type=Path, help="a .npz file")
    options = parser.parse_args(arguments)
    try:
        check_output(options.output, endings=[".npz"])
        members = [Member(read_volume(path), str(path)) for path in sorted(options.maps)]
        maps = aligned(members, lambda done, step: print(f"{done:4.0%} {step}", file=sys.stderr))
        with whole_file(options.output, ".npz") as draft:
            write_atlas(atlas_of(maps), draft)
    except ClassicSegError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
