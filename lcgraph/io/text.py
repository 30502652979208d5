"""Open a text file, however it was saved."""

import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path
from typing import TypeAlias

from lcgraph.errors import InputError, LimitError

File: TypeAlias = str | os.PathLike[str]

#: The most megabytes of a file of matrices or rates, and of a census or a database.
SMALL, LARGE = 50, 500

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
#: What other code pages look like in the Western one: runs of accents or signs, signs within a
#: word, and capitals after small letters.
_GARBLED = re.compile(
    r"[À-ÿŠšŽžŒœŸ]{3}|[^\W\d_][¡-¬®-³¶-¿ˆ˜ƒ†‡‰‹›„‚][^\W\d_]|[a-z][À-ÖØ-ÞŠŽŒŸ]|[¡-¿][À-ÿ]"
    r"|[¡-¿]{3}"
)


def file_name(path: File) -> str:
    """Name a file for messages."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}.")
    return Path(path).name


def read_bytes(path: File, megabytes: int) -> bytes:
    """Read a file of at most some size, unpacking it if it is gzipped."""
    try:
        check_size(Path(path).expanduser().stat().st_size, megabytes)
        data = Path(path).expanduser().read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(megabytes * 10**6 + 1)
    except LimitError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    check_size(len(data), megabytes)
    return data


def check_size(size: int, megabytes: int) -> None:
    """Refuse more bytes than a reader takes."""
    if size > megabytes * 10**6:
        raise LimitError(f"this reader takes files of up to {megabytes} MB, when unpacked.")


def decoded(data: bytes, encoding: str | None) -> str:
    """Decode by a given encoding or a byte-order mark; else as UTF-8, or as Western text."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"it is not {encoding} text; give its encoding=.") from None
        text = data.decode("cp1252", errors="replace")
        if garbled := _GARBLED.search(text) or re.search("\ufffd", text):
            line = len(text[: garbled.end()].splitlines())
            raise InputError(
                f"line {line} is neither UTF-8 nor Western European text. Save it as UTF-8, or "
                'give its code page, as in encoding="cp1250".'
            ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("it is not a text file.")
    return text
