"""The progress bar of long runs."""

import sys
from typing import Any


def progress_bar(total: int | None, unit: str, progress: bool | None) -> Any:
    """Make a tqdm bar. By default it shows after two seconds, in a terminal or a notebook."""
    from tqdm.auto import tqdm

    is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    shows = is_watched if progress is None else progress
    return tqdm(total=total, unit=unit, delay=0 if progress else 2, disable=not shows)
