import json
import os
import shutil
import subprocess

import numpy as np
import pytest

from classicseg import Volume, run_batch, write_volume
from Testing.support.cohorts import write_cohort, write_larger

# The report allows no script, so a page of ours looks into it.
LOOKER = """<iframe src="alone.html" onload="
const page = this.contentDocument, all = (what) => [...page.querySelectorAll(what)];
document.body.textContent = JSON.stringify({
  headings: all('h2').map((one) => one.textContent),
  widths: all('img').map((one) => one.naturalWidth),
  markup: all('b, script, link').length,
  cells: all('section.outlying td').map((one) => one.textContent),
})"></iframe>"""


def test_the_report_stands_alone_in_a_browser_with_the_worst_cases_first(tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    cohort = write_cohort(tmp_path / "in", ["<b>a", "b", "c", "d", "e"])
    write_larger(cohort / "f.nii", 3)
    write_volume(Volume(np.ones((9, 9, 9), "u1")), cohort / "h.nii")
    write_volume(Volume(np.random.default_rng(0).normal(size=(9, 40, 40))), cohort / "g.nii")
    run_batch("classes", cohort, tmp_path / "out").report.rename(tmp_path / "alone.html")
    shutil.rmtree(tmp_path / "out")
    (tmp_path / "look.html").write_text(LOOKER)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "look.html").as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=90).stdout
    seen = json.loads(page[page.index("<body>") + 6 : page.index("</body>")])
    assert seen["headings"][:4] == ["failed h", "doubtful g", "outlying f", "ok &lt;b&gt;a"]
    assert seen["widths"] == [840] * 8 and seen["markup"] == 0
    assert seen["cells"][-2:] == ["Class 3", "18.00"]
