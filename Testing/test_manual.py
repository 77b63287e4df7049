"""The manual matches the product."""

import ast
import re

from classicseg import __version__
from classicseg.core.limits import BYTES_PER_VOXEL, MAX_VOXELS
from Testing.support.scans import REPOSITORY

PAGES = {
    path: path.read_text("utf-8")
    for path in (REPOSITORY / "README.md", *REPOSITORY.glob("docs/*.md"))
}


def test_every_link_leads_to_a_file_and_a_heading():
    links = [
        ((page.parent / file).resolve() if file else page, anchor)
        for page, text in PAGES.items()
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text)
    ]
    assert set(PAGES) - {file for file, _ in links} == {REPOSITORY / "README.md"}
    for file, anchor in links:
        headings = re.findall(r"^#+ (.*)", PAGES.get(file, ""), re.MULTILINE)
        assert file.exists() and anchor in ["", *(h.lower().replace(" ", "-") for h in headings)]


def test_troubleshooting_quotes_messages_that_exist():
    sources = [*REPOSITORY.glob("classicseg/**/*.py"), *REPOSITORY.glob("*Seg/**/*.py")]
    texts = "\n".join(
        node.value
        for path in sources
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    page = PAGES[REPOSITORY / "docs" / "troubleshooting.md"]
    quoted = re.findall(r"^\| `(.*?)`", page, re.MULTILINE)
    assert len(quoted) > 30 and [words for words in quoted if words not in texts] == []


def test_the_size_limits_are_those_stated():
    page = PAGES[REPOSITORY / "docs" / "formats.md"]
    assert f"{MAX_VOXELS:,} voxels" in page
    assert f"| Bytes a voxel | {' | '.join(map(str, BYTES_PER_VOXEL.values()))} |" in page


def test_the_version_to_cite_is_the_products():
    assert f"\nversion: {__version__}\n" in (REPOSITORY / "CITATION.cff").read_text("utf-8")
    assert f"ClassicSeg {__version__}," in PAGES[REPOSITORY / "README.md"]
