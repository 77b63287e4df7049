"""Start the stand-in application on module folders alone, and print where the code came from.

Run with ``python -I``, so that nothing is found through the working folder or PYTHONPATH.
"""

import importlib
import importlib.util
import json
import sys
import tempfile
from pathlib import Path

import pytest

TESTING = Path(__file__).parents[1]
# An editable install would supply whatever the folders lack.
sys.path[:] = [place for place in sys.path if not Path(place, "pyproject.toml").exists()]
sys.path[:] = [place for place in sys.path if not Path(place).name.endswith("Seg")]
assert importlib.util.find_spec("classicseg") is None

spec = importlib.util.spec_from_file_location("Testing", TESTING / "__init__.py")
sys.modules["Testing"] = importlib.util.module_from_spec(spec)
Application = importlib.import_module("Testing.desktop.application").Application
assert "classicseg" not in sys.modules

with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
    application = Application(Path(scratch), patch, sys.argv[2:])
    for name in application.modules:
        application.open_panel(name)
    files = [importlib.import_module(name).__file__ for name in json.loads(sys.argv[1])]
    files.append(sys.modules["WatershedSegEffect"].__file__)
    print(json.dumps({"modules": sorted(application.modules), "files": files}))
    application.quit()
