"""What a long run shows of itself."""

import functools
import sys
from typing import Any


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


@functools.cache
def notice(words: str) -> None:
    """Say once, in a terminal or a notebook, why there is a wait."""
    if _is_watched():
        print(f"lcgraph: {words}", file=sys.stderr, flush=True)


def progress_bar(total: int | None, unit: str, progress: bool | None) -> Any:
    """Make a tqdm bar. By default it shows after two seconds, in a terminal or a notebook."""
    from tqdm.auto import tqdm

    shows = _is_watched() if progress is None else progress
    return tqdm(total=total, unit=unit, delay=0 if progress else 2, disable=not shows)
