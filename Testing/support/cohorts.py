"""Small cohorts for batches."""

import csv

import numpy as np
import tifffile

from classicseg import Volume, write_volume
from Testing.support.phantoms import blocks


def write_cohort(folder, names, ending=".nii"):
    """Each case is the block phantom, with 6 mL in its brightest class."""
    for seed, name in enumerate(names):
        (path := folder / f"{name}{ending}").parent.mkdir(parents=True, exist_ok=True)
        write_volume(blocks(seed)[0], path)
    return folder


def write_larger(path, factor):
    write_volume(Volume(blocks()[0].array, blocks()[0].ijk_to_ras * [factor, 1, 1, 1]), path)


def rows_of(table):
    with table.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def statuses(result):
    return {case.name: case.status for case in result.cases}


def write_ome_files(folder, channels, companion=False):
    """An OME-TIFF image with a file for each plane of ``[channel, k, j, i]``, of 0.25 x 0.5 x 3 µm."""
    places = list(np.ndindex(channels.shape[:2]))
    names = [f"c{c}_z{z}.ome.tif" for c, z in places]
    sizes = " ".join(f'Size{axis}="{n}"' for axis, n in zip("CZYX", channels.shape, strict=True))
    planes = "".join(
        f'<TiffData FirstC="{c}" FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
        for (c, z), name in zip(places, names, strict=True)
    )
    image = (
        f'<Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="{channels.dtype}" {sizes} SizeT="1" '
        f'PhysicalSizeX="0.25" PhysicalSizeY="0.5" PhysicalSizeZ="3">{planes}</Pixels></Image>'
    )
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'
    )
    if companion:
        (folder / "all.companion.ome").write_text(xml.format("all", image))
        image = '<BinaryOnly MetadataFile="all.companion.ome" UUID="urn:uuid:all"/>'
    for place, name in zip(places, names, strict=True):
        description = xml.format(name, image)
        tifffile.imwrite(folder / name, channels[place], description=description, metadata=None)
    return [folder / name for name in names]
