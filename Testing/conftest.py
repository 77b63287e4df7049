import os

import pytest

# For the test workers, which start after this: their idle BLAS threads would spin on each other's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Likewise, each worker has one core. The tests of threads set their own number.
os.environ.setdefault("CLASSICSEG_THREADS", "1")
# glibc would hand every large array back to the system, and fault its pages in again.
for threshold in ("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"):
    os.environ.setdefault(threshold, str(1 << 27))
# For the many processes that tests start, which would each compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture
def mrml_errors():
    """Any error that MRML prints fails the test."""
    import vtk

    log = vtk.vtkStringOutputWindow()
    vtk.vtkOutputWindow.SetInstance(log)
    yield
    assert "ERROR" not in log.GetOutput()


@pytest.fixture
def host(tmp_path, mrml_errors):
    """A fresh scene."""
    from Testing.support.host import Host

    return Host(tmp_path)


@pytest.fixture
def data():
    from Testing.support.scans import DATA

    if not DATA.is_dir():
        pytest.skip("no reference scans: set CLASSICSEG_DATA to their folder")
    return DATA


@pytest.fixture
def app(tmp_path, monkeypatch, mrml_errors):
    """The stand-in application with the three modules loaded. An exception in a slot fails the test."""
    from Testing.desktop.application import Application

    application = Application(tmp_path, monkeypatch)
    yield application
    application.quit()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder. Gives its status, its output and its errors."""
    from classicseg.cli import main

    monkeypatch.chdir(tmp_path)
    return lambda line, *more: (main([*line.split(), *map(str, more)]), *capsys.readouterr())
