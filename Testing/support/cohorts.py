"""Small cohorts for batches."""

import csv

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
