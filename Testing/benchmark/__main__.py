import argparse
import sys

from Testing.benchmark import cohort, robust, shape, watershed
from Testing.support.scans import DATA

SECTIONS = robust.SECTIONS | watershed.SECTIONS | shape.SECTIONS | cohort.SECTIONS

parser = argparse.ArgumentParser(
    prog="python -m Testing.benchmark",
    description="Measure ClassicSeg on the scans in CLASSICSEG_DATA, with default settings.",
)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of: {', '.join(SECTIONS)}")
names = parser.parse_args().sections or list(SECTIONS)
if unknown := set(names) - set(SECTIONS):
    parser.error(f"no section {', '.join(sorted(unknown))}")
if not DATA.is_dir():
    sys.exit(f"The reference scans are not in {DATA}. Set CLASSICSEG_DATA to their folder.")
for name in names:
    print(f"\n== {name}: {SECTIONS[name].__doc__}", flush=True)
    SECTIONS[name]()
