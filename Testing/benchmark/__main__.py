import argparse
import sys

from Testing.benchmark import (
    classes,
    cohort,
    denoising,
    growing,
    heads,
    objects,
    propagation,
    robust,
    scaling,
    shape,
    side_by_side,
    structures,
    watershed,
)
from Testing.support.scans import DATA

SECTIONS = robust.SECTIONS | heads.SECTIONS | watershed.SECTIONS | shape.SECTIONS | cohort.SECTIONS
SECTIONS |= classes.SECTIONS | objects.SECTIONS
SECTIONS |= denoising.SECTIONS | growing.SECTIONS | propagation.SECTIONS
SECTIONS |= structures.SECTIONS | scaling.SECTIONS | side_by_side.SECTIONS

parser = argparse.ArgumentParser(
    prog="python -m Testing.benchmark",
    description="Measure ClassicSeg on the scans in CLASSICSEG_DATA, with default settings.",
)
parser.add_argument(
    "sections",
    nargs="*",
    metavar="SECTION",
    help=f"peers for all the versus_ sections, or any of: {', '.join(SECTIONS)}",
)
asked = parser.parse_args().sections or list(SECTIONS)
names = [one for name in asked for one in (side_by_side.SECTIONS if name == "peers" else [name])]
if unknown := set(names) - set(SECTIONS):
    parser.error(f"no section {', '.join(sorted(unknown))}")
if not DATA.is_dir():
    sys.exit(f"The reference scans are not in {DATA}. Set CLASSICSEG_DATA to their folder.")
for name in names:
    print(f"\n== {name}: {SECTIONS[name].__doc__}", flush=True)
    SECTIONS[name]()
