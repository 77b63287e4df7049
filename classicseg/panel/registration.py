"""What the modules tell Slicer about themselves."""

import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate

from ..data import SAMPLE_HEAD
from .widgets import Widget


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
    if hasattr(slicer.modules, "sampledata"):
        import SampleData

        SampleData.SampleDataLogic.registerCustomSampleDataSource(
            category="ClassicSeg",
            sampleName="Colin27",
            uris=SAMPLE_HEAD.resolve().as_uri(),
            fileNames=SAMPLE_HEAD.name,
            nodeNames="Colin27",
            loadFileTypes="VolumeFile",
            thumbnailFileName=thumbnail,
        )
