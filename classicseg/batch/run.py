"""One method over a folder, a BIDS dataset or a case list."""

import json
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.parameters import Parameters, Spec, checked_parameters
from ..core.progress import Progress, silent
from ..core.version import __version__
from ..io.read import checked_spacing, is_image_name
from ..io.whole import write_text
from ..io.write import PathLike, check_output, make_folder
from ..shape.storage import read_shape_model
from .bids import bids_cases, contrasts_for, derivative_names, describe_dataset, is_bids
from .cases import Cohort, folder_cases, listed_cases
from .cluster import run_on_cluster
from .local import Outcomes, run_locally
from .methods import METHODS
from .report import write_report
from .state import STATE, drop_outdated, state_of, summaries
from .summary import CaseResult, case_result, with_outliers
from .tables import table_by_case, volume_table
from .work import Outcome, Task, digest

ENDINGS = (".seg.nrrd", ".nrrd", ".nii.gz", ".nii", ".mha", ".mgz", ".tif")


@dataclass(frozen=True)
class BatchResult:
    """What `run_batch` returns.

    Attributes:
        cases: A `CaseResult` for each case, in the given order.
        table: The CSV file of volumes, with a row for each segment of each case.
        report: The HTML file with a picture of each case.
        record: The JSON file with the version, the parameters and each case's files and summary.
        warnings: What of the input was not used.
        table_by_case: The CSV file with one row for each case, for statistics programs.
    """

    cases: tuple[CaseResult, ...]
    table: Path
    report: Path
    record: Path
    warnings: tuple[str, ...]
    table_by_case: Path

    @property
    def failed(self) -> tuple[CaseResult, ...]:
        """The cases that gave no segmentation."""
        return tuple(case for case in self.cases if case.status == "failed")


def run_batch(
    method: str,
    source: PathLike,
    output: PathLike,
    parameters: Parameters | None = None,
    *,
    model: PathLike | None = None,
    pattern: str = "*",
    ending: str = ".seg.nrrd",
    workers: int | None = None,
    scheduler: str | None = None,
    frame: int | None = None,
    channel: int | None = None,
    series: str | int | None = None,
    spacing: Sequence[float] | None = None,
    progress: Progress = silent,
) -> BatchResult:
    """Segment every case that is not finished yet. A case that fails is reported, and raises nothing.

    Args:
        method: "brain", "tissues", "structures", "classes", "objects" or "shape".
        source: A folder, a BIDS dataset, or a table with the column image and perhaps name and mask.
        output: A folder. It is made if needed.
        parameters: The method's settings.
        model: The file of a shape model, for "shape".
        pattern: Take only the images whose names match, as ``*_T1.nii.gz``.
        ending: The segmentations' format. BIDS derivatives are ``.nii.gz``, or ``.tif`` for microscopy.
            Objects are label maps, so they get ``.nrrd`` in place of ``.seg.nrrd``.
        workers: Local processes. None takes one for each core, as far as the memory goes.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        frame: Which time point of every 4D image, from 0.
        channel: Which channel of every multi-channel image, from 0.
        series: The number or UID of the series, where a DICOM folder has several.
        spacing: Voxel size in millimetres along i, j, k (x, y, z), in place of every file's.
        progress: Called with the fraction done and the step. It may raise `Cancelled`; what was
            finished before is kept.

    Returns:
        Each case's status and volumes, and the paths of the tables and the report.

    Raises:
        InputError: An argument is unusable, the source holds no cases, or the output cannot be written.

    Example:
        >>> from pathlib import Path
        >>> Path("stacks").mkdir(exist_ok=True)
        >>> stack = np.random.default_rng(0).normal(50, 2, (6, 40, 40))
        >>> stack[:, :, 20:] += 100
        >>> classicseg.write_volume(classicseg.Volume(stack), "stacks/first.nii")
        >>> result = classicseg.run_batch("classes", "stacks", "results", workers=1)
        >>> [(case.name, case.output.name) for case in result.cases]
        [('first', 'first_classes.seg.nrrd')]
    """
    Spec("", "", str, choices=tuple(METHODS)).checked("method", method)
    Spec("", "", str, choices=ENDINGS).checked("ending", ending)
    Spec(None, "", int, low=1).checked("workers", workers)
    if workers and scheduler:
        raise InputError("Give workers or a scheduler, not both: a cluster has its own workers.")
    key = {
        "version": __version__,
        "method": method,
        "parameters": asdict(checked_parameters(parameters, METHODS[method].kind)),
        "reading": {
            "frame": Spec(None, "", int, low=0).checked("frame", frame),
            "channel": Spec(None, "", int, low=0).checked("channel", channel),
            "series": None if series is None else str(series),
            "spacing": None if spacing is None else checked_spacing(spacing),
        },
        "model": _model_digest(method, model),
    }
    source, output = Path(source).absolute(), Path(output).absolute()
    started = time.strftime("%Y-%m-%d %H:%M:%S %z")
    progress(0, "Finding the cases")
    # A case may have more objects than a .seg.nrrd has segments.
    written = ".nrrd" if METHODS[method].counts and ending == ".seg.nrrd" else ending
    cohort, names = _cases(source, output, method, pattern or "*", written)
    cases, warnings = cohort.cases, cohort.warnings
    table, by_case, report, record = summaries(output, method)
    make_folder(output)
    for path in (table, by_case):
        check_output(path, [source], [".csv"])
        _check_closed(path)
    if bids := is_bids(source):
        describe_dataset(source, output)
    if bids and ending != ENDINGS[0] and not all(name.endswith(ending) for name in names):
        warnings += (f"BIDS sets its derivatives' formats, so the ending {ending} was not used.",)
    if not METHODS[method].mask and any(case.mask for case in cases):
        warnings += (f"The method {method} takes no mask, so the list's masks were not used.",)
        cases = [replace(case, mask=None) for case in cases]
    make_folder(output / STATE)
    tasks = [
        Task(
            str(case.image or ""),
            str(case.mask or ""),
            str(Path(model).absolute()) if model else "",
            str(output / name),
            str(state_of(output, name)),
            key,
            case.image.relative_to(source).as_posix() if bids and case.image else "",
        )
        for case, name in zip(cases, names, strict=True)
    ]
    running = run_on_cluster(tasks, scheduler) if scheduler else run_locally(tasks, workers)
    outcomes = _gathered(running, len(tasks), progress)
    results = [
        case_result(case, Path(tasks[n].output), outcomes[n]) for n, case in enumerate(cases)
    ]
    if METHODS[method].counts:  # One case's first object has nothing to do with another's.
        compared = [replace(case, volumes=(), columns=()) for case in results]
    else:
        compared = results = with_outliers(results)
    run = key | {
        "source": str(source),
        "model_file": tasks[0].model or None,
        "started": started,
        "warnings": warnings,
    }
    write_report(report, compared, run)
    write_text(record, json.dumps(run | {"cases": list(map(summary_of, results))}, indent=2))
    for path, text in ((table, volume_table(results)), (by_case, table_by_case(compared))):
        _check_closed(path)
        write_text(path, text)
    drop_outdated(output, method)
    progress(1, "Done")
    return BatchResult(tuple(results), table, report, record, warnings, by_case)


def summary_of(case: CaseResult) -> dict[str, Any]:
    paths = {"image": case.image, "mask": case.mask, "output": case.output}
    plain = {
        name: getattr(case, name) for name in ("name", "status", "skipped", "notes", "summary")
    }
    return plain | {name: path and str(path) for name, path in paths.items()}


def _check_closed(table: Path) -> None:
    """On Windows, a file that a spreadsheet has open cannot be replaced."""
    try:
        with suppress(FileNotFoundError):
            table.open("r+b").close()
    except PermissionError:
        raise InputError(
            f"{table} is open in another program, or read-only. Close it and run the batch "
            "again. Finished cases are kept."
        ) from None


def _model_digest(method: str, model: PathLike | None) -> str | None:
    if (method == "shape") != (model is not None):
        raise InputError("The method shape needs a model, and no other method takes one.")
    if model is None:
        return None
    read_shape_model(model)  # A bad one would fail every case.
    return digest(Path(model))


def _cases(
    source: Path, output: Path, method: str, pattern: str, ending: str
) -> tuple[Cohort, list[str]]:
    """With the path of each one's segmentation in the output folder."""
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    if source.is_dir() and output.exists() and output.samefile(source):
        raise InputError(f"The output {output} is also the input. Choose another folder.")
    if is_image_name(source.name) and source.is_file():
        raise InputError(f"{source} is one image. Give its folder, or a case list.")
    if is_bids(source):
        cohort = bids_cases(source, method, pattern)
        names, wanted = (
            derivative_names(cohort.cases, method),
            f"{contrasts_for(method, pattern)} images",
        )
    else:
        cohort = (folder_cases if source.is_dir() else listed_cases)(source, pattern)
        names, wanted = [f"{case.name}_{method}{ending}" for case in cohort.cases], "images"
    if not cohort.cases:
        matching = f" that match {pattern}" if pattern != "*" else ""
        why = " ".join(cohort.warnings) or "A batch's own outputs do not count."
        raise InputError(f"{source} holds no {wanted}{matching}. {why}")
    given = {path.resolve() for case in cohort.cases for path in (case.image, case.mask) if path}
    if taken := [name for name in names if (output / name).resolve() in given]:
        raise InputError(f"The output {output / taken[0]} is also an input. Choose another folder.")
    return cohort, names


def _gathered(running: Outcomes, count: int, progress: Progress) -> dict[int, Outcome]:
    outcomes: dict[int, Outcome] = {}
    with closing(running):
        for ended in running:
            if ended:
                outcomes[ended[0]] = ended[1]
            failed = sum("error" in outcome for outcome in outcomes.values())
            step = f"{len(outcomes)} of {count} cases"
            if failed:
                step += f", {failed} failed"
            progress(len(outcomes) / (count + 1), step)
    return outcomes
