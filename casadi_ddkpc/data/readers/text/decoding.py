"""From the bytes of a text file to clean lines, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from ..source import MAX_LINE, Source

BLOCK = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = "".join(chr(code) for code in (*range(32), 127) if chr(code) not in "\t\n")
_INVISIBLE = re.compile(rf"(?:\x1b\[[0-9;]*[A-Za-z]|[{_CONTROLS}\u200b\u200e\u200f\ufeff])+")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_blocks(path: Path, source: Source) -> Iterator[list[str]]:
    """Yield the lines in blocks, without control characters. Bytes that are not UTF-8 are taken as Windows-1252."""
    with path.open("rb") as file:
        encoding, count = _encoding(file.peek(4096)[:4096], source), 0
        text = io.TextIOWrapper(file, encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")
        while block := text.read(BLOCK):
            # Loggers on memory cards leave long runs of zero bytes, which are no line's length.
            while not block.endswith("\n") and (more := text.readline(BLOCK)):
                block += re.sub("\0+", "\0", more) if "\0" in more else more
                if len(block) - block.rfind("\n", 0, -1) > MAX_LINE:
                    raise source.error(
                        f"It is longer than the limit of {MAX_LINE:,} characters. Export one sample per line.",
                        f"line {count + block.count(chr(10), 0, -1) + 1}",
                    )
            if not block.isascii() or any(control in block for control in _CONTROLS):
                block = _UNDECODED.sub(_as_windows_1252, _INVISIBLE.sub(_without_joining_digits, block))
            lines = io.StringIO(block).readlines()
            count += len(lines)
            yield lines


def ends_in_mid_line(path: Path) -> bool:
    """Tell whether the last line lacks its line end."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 65536, 0))
        return not file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def _encoding(start: bytes, source: Source) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if source.encoding:
        return source.encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(0 < byte < 9 or 13 < byte < 26 for byte in start) > 2 + len(start) / 50:
        raise source.error("It is a binary file of an unknown kind. Export it as CSV, .xlsx, .mat or .npz.")
    return "utf-8"


def _without_joining_digits(match: re.Match[str]) -> str:
    around = match.string[match.start() - 1 : match.start()] + match.string[match.end() : match.end() + 1]
    return "\ufffd" if re.fullmatch(r"[\d.]{2}", around) else ""


def _as_windows_1252(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", "replace")
