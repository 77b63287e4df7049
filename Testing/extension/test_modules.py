import runpy
import sys
from pathlib import Path
from urllib.request import urlopen

import pytest

import classicseg
from classicseg.data import SAMPLE_HEAD
from Testing.desktop.application import FOLDERS, Application
from Testing.support import scans
from Testing.support.host import names
from Testing.support.phantoms import blocks

EXAMPLES = scans.REPOSITORY / "docs" / "examples"


@pytest.mark.parametrize(
    ("name", "author"),
    [("RobustSeg", "Mangin"), ("WatershedSeg", "Thiran"), ("ShapeModelSeg", "Duta")],
)
def test_a_module_cites_its_papers_and_its_self_test_passes_beside_the_users_scene(
    app, name, author
):
    module = app.modules[name]
    assert author in module.parent.acknowledgementText and name in module.parent.title
    assert Path(module.resourcePath(f"Icons/{name}.png")).is_file()
    app.load_volume(blocks()[0])
    before = app.node_ids()
    getattr(sys.modules[name], f"{name}Test")().runTest()
    assert app.node_ids() == before


def test_sample_data_gets_the_bundled_head_without_a_network(app):
    (source,) = app.samples.sources["ClassicSeg"]
    assert source["uris"].startswith("file:") and Path(source["thumbnailFileName"]).is_file()
    with urlopen(source["uris"]) as file:
        assert file.read() == SAMPLE_HEAD.read_bytes()


@pytest.mark.parametrize("opened", ["before", "after"])
def test_sample_data_lists_the_head_once_without_a_restart(tmp_path, monkeypatch, opened):
    app = Application(tmp_path, monkeypatch, [])
    if opened == "before":
        app.open_panel("SampleData")
    app.add_folder(FOLDERS[0])
    assert app.open_panel("SampleData").buttons() == ["Colin27", "Load data from URL"]
    app.modules["RobustSeg"].registerSampleData()
    assert app.open_panel("SampleData").buttons() == ["Colin27", "Load data from URL"]
    app.quit()


def test_the_console_example(app, capsys):
    made = runpy.run_path(str(EXAMPLES / "console.py"))
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(1000, rel=0.1)
    assert names(made["white"]) == ["Structure 1 (White matter)"]


def test_the_example_without_a_window_writes_the_brain_and_exits_after_an_error_too(
    app, tmp_path, monkeypatch
):
    image, output = tmp_path / "head.nrrd", tmp_path / "brain.seg.nrrd"
    monkeypatch.setattr(sys, "argv", ["no_window.py", str(image), str(output)])
    classicseg.write_volume(blocks()[0], image)
    with pytest.raises(classicseg.InputError):
        runpy.run_path(str(EXAMPLES / "no_window.py"))
    classicseg.write_volume(scans.small_head(), image)
    runpy.run_path(str(EXAMPLES / "no_window.py"))
    assert app.exits == [1, 0]
    found = classicseg.compare(scans.small_brain_result(), classicseg.read_segmentation(output))
    assert found[0].dice > 0.999
