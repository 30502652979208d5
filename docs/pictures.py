"""Draw the pictures of the manual again: ``python docs/pictures.py [script or page ...]``.

A picture in images/manual is the figure that the example before it draws. That of the report is a
screenshot, taken in a browser.
"""

import contextlib
import io
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from matplotlib import pyplot
from PIL import Image

DOCS = Path(__file__).resolve().parent


def keep(source, path):
    """Save a picture with a palette, which makes the file a third of the size."""
    picture = Image.open(source).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
    picture.save(DOCS / "images" / path, optimize=True)


def draw_script(script):
    subprocess.run([sys.executable, script], check=True, stdout=subprocess.DEVNULL)
    for path in Path().glob("*.png"):
        keep(path, path.name)


def draw_page(page):
    text, names = page.read_text(encoding="utf-8"), {}
    parts = re.findall(r"```python\n(.*?)```|\]\(images/(manual/\S+)\)", text, re.DOTALL)
    for code, picture in parts if "images/manual/" in text else ():
        if picture.endswith("report.png"):
            continue
        if picture:
            pyplot.savefig(buffer := io.BytesIO(), dpi=100, bbox_inches="tight")
            keep(buffer, picture)
            continue
        pyplot.close("all")
        with contextlib.redirect_stdout(io.StringIO()):
            exec(code, names)


for source in [*sorted((DOCS.parent / "gallery").glob("*.py")), *sorted(DOCS.glob("*.md"))]:
    if not sys.argv[1:] or source.stem in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            began = time.perf_counter()
            (draw_script if source.suffix == ".py" else draw_page)(source)
            print(f"{source.name}: {time.perf_counter() - began:.1f} s")
