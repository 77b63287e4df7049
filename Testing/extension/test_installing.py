import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from Testing.support.scans import REPOSITORY

HERE = Path(__file__).parent
MODULES = ["RobustSeg", "ShapeModelSeg", "WatershedSeg"]
MODELS = ["classicseg/data/head_atlas.npz", "classicseg/data/structures.npz"]


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def needs(tool):
    if shutil.which(tool) is None:
        pytest.skip(f"{tool} is not installed")


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """The working tree as a repository of its own, in a folder with a space in its name."""
    needs("git")
    folder = tmp_path_factory.mktemp("a clone")
    shutil.copytree(
        REPOSITORY,
        folder,
        ignore=shutil.ignore_patterns(".*", "__pycache__", "build"),
        dirs_exist_ok=True,
    )
    run("git", "init", "-q", folder)
    run("git", "add", ".", cwd=folder)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "commit",
        "-qm.",
        cwd=folder,
    )
    return folder


def shipped(clone):
    """Where each file of the product must be in an installed extension."""
    roots = [(clone, "classicseg"), *((clone / name, "") for name in MODULES)]
    files = [
        p.relative_to(root) for root, top in roots for p in (root / top).rglob("*") if p.is_file()
    ]
    return {p for p in files if p.name != "CMakeLists.txt" and p.suffix != ".pyc"}


def start_slicer(clone, folders, root):
    scripts = [p.with_suffix("") for p in shipped(clone) if p.suffix == ".py"]
    names = [".".join(p.parts) for p in scripts if p.name[0] != "_" and "Effect" not in p.name]
    output = run(sys.executable, "-I", HERE / "start_slicer.py", json.dumps(names), *folders)
    started = json.loads(output.splitlines()[-1])
    assert started["modules"] == MODULES
    assert [file for file in started["files"] if not Path(file).is_relative_to(root)] == []


def test_a_clone_loads_with_no_pip_install(clone):
    start_slicer(clone, [clone / name for name in MODULES], clone)


def test_cmake_installs_every_file_and_the_installed_tree_loads(clone, tmp_path):
    needs("cmake")
    stand_in = f"-DSlicer_DIR={HERE / 'slicer_stand_in'}"
    run("cmake", "-S", clone, "-B", tmp_path / "build", stand_in, "-DBUILD_TESTING=ON")
    run("cmake", "--install", tmp_path / "build", "--prefix", tmp_path / "installed")
    folder = tmp_path / "installed" / "qt-scripted-modules"
    assert {p.relative_to(folder) for p in folder.rglob("*") if p.is_file()} == shipped(clone)
    assert all((folder / one).read_bytes() == (REPOSITORY / one).read_bytes() for one in MODELS)
    start_slicer(clone, [folder], folder)


def test_a_wheel_and_an_install_from_git_are_alike_and_run_the_demo_elsewhere(clone, tmp_path):
    pip = sys.executable, "-m", "pip", "-q", "--disable-pip-version-check"
    offline = "--no-index", "--no-deps", "--no-build-isolation"
    run(*pip, "wheel", *offline, "-w", tmp_path, clone)
    site = tmp_path / "site"
    run(*pip, "install", *offline, "--no-compile", "--target", site, f"git+{clone.as_uri()}")
    with zipfile.ZipFile(*tmp_path.glob("classicseg-*.whl")) as wheel:
        packed = {name: wheel.read(name) for name in wheel.namelist() if ".dist-info" not in name}
    assert all(packed[one] == (REPOSITORY / one).read_bytes() for one in MODELS)
    assert all(name in packed["classicseg/data/NOTICE"] for name in (b"SynthSeg", b"OpenNeuro"))
    installed = (p for p in site.rglob("*") if p.is_file() and p.parent.name != "bin")
    assert packed == {
        p.relative_to(site).as_posix(): p.read_bytes()
        for p in installed
        if ".dist-info" not in str(p)
    }
    command = (
        f"import runpy, sys; sys.path.insert(0, {str(site)!r}); import classicseg; "
        f"assert classicseg.__file__.startswith({str(site)!r}); "
        f"runpy.run_path({str(site / 'bin' / 'classicseg')!r}, run_name='__main__')"
    )
    numbers = json.loads(run(sys.executable, "-I", "-c", command, "demo", "--json", cwd=tmp_path))
    assert numbers["segments"][1]["volume_ml"] == pytest.approx(1000, rel=0.1)
    assert numbers["contrast"] == "T1" and len(numbers["structures"]["segments"]) == 31
    assert (tmp_path / numbers["picture"]).stat().st_size > 50_000
    assert all((site / f"{name}Lib" / "logic.py").is_file() for name in MODULES)


def test_the_index_reads_one_repository_and_pictures_that_exist_without_running_cmake():
    entry = json.loads((REPOSITORY / "Resources" / "ClassicSeg.json").read_text())
    cmake = (REPOSITORY / "CMakeLists.txt").read_text()
    found = dict(re.findall(r'set\(EXTENSION_(\w+) "(.+?)"\)', cmake))
    home = entry["scm_url"].removesuffix(".git")
    assert found["HOMEPAGE"] == home and "slicer" in home.rpartition("/")[2].lower()
    for address in [found["ICONURL"], *found["SCREENSHOTURLS"].split()]:
        start, _, name = address.partition("/raw/main/")
        assert start == home and (REPOSITORY / name).is_file()
