"""What the modules tell Slicer about themselves."""

import importlib
import sys

import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate

from ..data import SAMPLE_HEAD
from .widgets import Widget, row_of

_CATEGORY = "ClassicSeg"


def forget_library_on_reload(module: str) -> None:
    """Reload runs only the entry file again, whose imports would find the old Lib folder."""
    if hasattr(slicer.modules, f"{module}Widget"):
        for name in [name for name in sys.modules if name.partition(".")[0] == f"{module}Lib"]:
            del sys.modules[name]
        importlib.invalidate_caches()


def describe(module: Widget, title: str, help: str, papers: list[str]) -> None:
    module.title = title
    module.categories = [translate("qSlicerAbstractCoreModule", "Segmentation")]
    module.dependencies = ["Segmentations", "Markups", "Plots"]
    module.contributors = [_("The ClassicSeg contributors")]
    limit = _("Part of the ClassicSeg extension. For research; it is not a medical device.")
    module.helpText = f"{help}<p>{limit}</p>"
    credit = _("The methods build on these papers. Please cite them:")
    module.acknowledgementText = f"{credit}<ul>{''.join(f'<li>{p}</li>' for p in papers)}</ul>"


def register_sample_head(thumbnail: str) -> None:
    """Sample Data copies the bundled file into its cache, so no network is needed."""
    if not hasattr(slicer.modules, "sampledata"):
        return
    from SampleData import SampleDataLogic

    if SampleDataLogic.sampleDataSourcesByCategory(_CATEGORY):
        return
    SampleDataLogic.registerCustomSampleDataSource(
        category=_CATEGORY,
        sampleName="Colin27",
        uris=SAMPLE_HEAD.resolve().as_uri(),
        fileNames=SAMPLE_HEAD.name,
        nodeNames="Colin27",
        loadFileTypes="VolumeFile",
        thumbnailFileName=thumbnail,
    )
    # Its panel lists the sources only once. Filling a layout empties it first, so ours is a new one.
    if (panel := getattr(slicer.modules, "SampleDataWidget", None)) is not None:
        section = row_of()
        sources = {_CATEGORY: SampleDataLogic.sampleDataSourcesByCategory(_CATEGORY)}
        panel.categoryLayout.insertWidget(panel.categoryLayout.count() - 1, section)
        panel.setCategoriesFromSampleDataSources(section.layout(), sources, panel.logic)
