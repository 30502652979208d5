"""Write a file whole, or not at all."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path

from lcgraph.errors import InputError
from lcgraph.io.text import File, file_name


class _Unwritable(InputError, OSError):
    """A file cannot be written."""


def write_text(path: File, text: str) -> None:
    """Write beside a file and then take its place, so that a failure leaves the old one."""
    name, target = file_name(path), Path(path).expanduser().resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except (OSError, UnicodeError) as error:
        raise _Unwritable(
            f"{name} cannot be written: {getattr(error, 'strerror', error)}."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
