"""Draw the pictures of the manual again: ``python docs/pictures.py [script ...]``."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent

for script in sorted((DOCS.parent / "gallery").glob("*.py")):
    if sys.argv[1:] and script.stem not in sys.argv[1:]:
        continue
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run([sys.executable, script], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        print(f"{script.name}: {time.perf_counter() - began:.1f} s")
        for path in Path(folder).glob("*.png"):
            # A palette makes the file a third of the size.
            picture = Image.open(path).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
            picture.save(DOCS / "images" / path.name, optimize=True)
