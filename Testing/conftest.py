import os

import pytest

# For the test workers, which start after this: their idle BLAS threads would spin on each other's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def host(tmp_path):
    """A fresh scene. Any error that MRML prints fails the test."""
    import vtk

    from Testing.support.host import Host

    log = vtk.vtkStringOutputWindow()
    vtk.vtkOutputWindow.SetInstance(log)
    yield Host(tmp_path)
    assert "ERROR" not in log.GetOutput()


@pytest.fixture
def data():
    from Testing.support.scans import DATA

    if not DATA.is_dir():
        pytest.skip("no reference scans: set CLASSICSEG_DATA to their folder")
    return DATA
