"""Every Python example in the README and the manual runs, and prints what is shown after it."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        if shown:
            assert printed.split() == shown.split()


def test_the_gallery_is_in_the_manual_and_uses_only_public_names():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    for script in (ROOT / "gallery").glob("*.py"):
        assert f"(../gallery/{script.name})" in page
        assert not re.search(r"\w\._\w|from lcgraph|import lcgraph\.", script.read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(
        r'\]\((?!http)([\w./-]+\.\w+)[#)]|src="([^"]+)"', page.read_text("utf-8")
    ):
        assert (page.parent / "".join(target)).exists()
