"""The demo command."""

import argparse
from pathlib import Path

from ..core.progress import portion
from ..core.segments import Segmentation
from ..core.volume import Volume
from ..data import SAMPLE_HEAD
from ..io import check_output, read_volume, write_segmentation
from ..io.picture import write_picture
from ..io.write import make_folder
from ..measure.volumes import measure_volumes
from ..structures.segment import segment_structures
from ..tissues.classify import segment_tissues
from .options import Commands, add_command
from .report import numbers_of, print_volumes, print_warnings, progress_bar, report


def add_commands(commands: Commands) -> None:
    summary = "Segment the tissues and the structures of the bundled head, and draw them"
    add_command(commands, "demo", summary, _demo).add_argument(
        "-o", "--output", metavar="DIR", type=Path, default=Path("classicseg-demo"),
        help="folder for the results (default: %(default)s)",
    )  # fmt: skip


def _demo(options: argparse.Namespace) -> None:
    make_folder(options.output)
    paths = [options.output / f"colin27_{name}.seg.nrrd" for name in ("tissues", "structures")]
    for path in paths:
        check_output(path)
    image = read_volume(SAMPLE_HEAD)
    with progress_bar(options) as progress:
        tissues = segment_tissues(image, progress=portion(progress, 0, 0.4))
        structures = segment_structures(image, progress=portion(progress, 0.4, 1))
    files, more_files = _written(image, tissues, paths[0]), _written(image, structures, paths[1])
    volumes = measure_volumes(structures)
    more = numbers_of(structures, volumes) | more_files | {"warnings": structures.warnings}
    report(options, tissues, measure_volumes(tissues), **files, structures=more)
    print_warnings(structures.warnings)
    if not options.json:
        print()
        print_volumes(structures, volumes)
        for one in (files, more_files):
            print(f"\nSegmentation: {one['output']}\nPicture:      {one['picture']}")


def _written(image: Volume, result: Segmentation, path: Path) -> dict[str, str]:
    picture = path.with_name(path.name.replace(".seg.nrrd", ".png"))
    write_segmentation(result, path)
    write_picture(image, result, picture)
    return {"output": str(path), "picture": str(picture)}
