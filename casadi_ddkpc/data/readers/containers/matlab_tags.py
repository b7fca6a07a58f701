"""A check of the type tags in a MATLAB file of version 5 to 7, since SciPy's reader crashes on a wrong one.

The layout is from MathWorks' "MAT-File Format". Each element has a tag with its type and size, and then its data.
"""

import io
import struct
import zlib
from typing import BinaryIO, NamedTuple

from ..source import MAX_BYTES, Source

HEADER_BYTES = 128
TAG_BYTES = 8
# The types of elements: an array with its parts, a compressed array, and plain numbers or text.
ARRAY, COMPRESSED = 14, 15
PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# The classes of arrays that hold plain elements: text, sparse matrices and numbers.
TEXT_CLASS, SPARSE_CLASS, LAST_NUMERIC_CLASS = 4, 5, 15
COMPLEX_FLAG = 0x800
LEAST_SHAPE_BYTES = 4


class _Tag(NamedTuple):
    kind: int
    size: int


def check_tags(file: BinaryIO, source: Source) -> None:
    """Raise a `DataError` if an array lacks a shape, or an element of numbers or text that its class calls for."""
    file.seek(HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    while len(tag := file.read(TAG_BYTES)) == TAG_BYTES:
        kind, size = struct.unpack(f"{order}II", tag)
        start = file.tell()
        if kind == COMPRESSED:
            source.check_size(size=size)
            unpacked = zlib.decompressobj().decompress(file.read(size), MAX_BYTES + 1)
            source.check_size(size=len(unpacked))
            is_sound = _arrays_are_whole(io.BytesIO(unpacked), len(unpacked), order)
        else:
            file.seek(start - TAG_BYTES)
            is_sound = _arrays_are_whole(file, start + size, order)
        if not is_sound:
            raise source.error("One of its arrays is damaged or cut short. Save it again.")
        file.seek(start + size)


def _arrays_are_whole(file: BinaryIO, end: int, order: str) -> bool:
    """Walk through nested arrays in turn. Like SciPy, this ignores their sizes, which some writers get wrong."""
    while file.tell() + TAG_BYTES <= end and (tag := _next_tag(file, order)) is not None:
        if tag.kind == ARRAY and tag.size:
            _, _, flags, _ = struct.unpack(f"{order}4I", file.read(2 * TAG_BYTES))
            parts = [_next_tag(file, order) for _ in range(_plain_elements(flags))]
            sizes = [each.size for each in parts if each is not None and each.kind in PLAIN]
            if parts and (len(sizes) < len(parts) or sizes[0] < LEAST_SHAPE_BYTES):
                return False
    return True


def _next_tag(file: BinaryIO, order: str) -> _Tag | None:
    """Step into an array or over another element, and return its tag, or None at the end of the file."""
    if len(tag := file.read(TAG_BYTES)) < TAG_BYTES:
        return None
    kind, size = struct.unpack(f"{order}II", tag)
    if kind >> 16:  # A small element has its size beside its type, and its data within the tag.
        return _Tag(kind & 0xFFFF, kind >> 16)
    if kind != ARRAY:
        file.seek(size + -size % TAG_BYTES, io.SEEK_CUR)
    return _Tag(kind, size)


def _plain_elements(flags: int) -> int:
    """Return how many follow an array's flags: its shape, its name, any sparse indexes, and its values."""
    array_class = flags & 0xFF
    if not TEXT_CLASS <= array_class <= LAST_NUMERIC_CLASS:
        return 0
    has_imaginary_part = array_class != TEXT_CLASS and bool(flags & COMPLEX_FLAG)
    return 3 + 2 * (array_class == SPARSE_CLASS) + has_imaginary_part
