"""Plain data in a zip archive: one JSON document, and an entry for each array.

Reading takes time and memory in proportion to the file's size. `load` states the limits.
"""

import json
import math
import os
import re
from typing import Any, BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

import numpy as np

from .atomic import replacing
from .schema import require

DOCUMENT = "spar_glm.json"
_MAX_ENTRIES, _MAX_DEPTH, _MAX_DIGITS = 1_000_000, 100, 4300
_NPY_HEADER = re.compile(
    rb"(?s)\x93NUMPY\x01\x00..\{'descr': '([<>|][biuf]\d\d?)', 'fortran_order': (True|False), "
    rb"'shape': \(([\d, ]{0,99})\), \} *\n"
)


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    """Write a document, compressed unless `Reader` would then refuse it."""
    arrays: list[np.ndarray] = []
    text = json.dumps(_pack(document, arrays), allow_nan=False).encode()
    n_values = _count_values(text)
    require(len(arrays) < _MAX_ENTRIES, f"a file holds at most {_MAX_ENTRIES:,} entries")
    with replacing(path) as file:
        for compression in (ZIP_DEFLATED, ZIP_STORED):
            file.truncate(file.seek(0))
            with ZipFile(file, "w", compression, compresslevel=1) as archive:
                archive.writestr(DOCUMENT, text)
                for number, array in enumerate(arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as entry:
                        np.lib.format.write_array(entry, array, (1, 0), allow_pickle=False)
            if _in_proportion(archive, file.tell(), n_values):
                break


class Reader:
    """An archive whose `document` is parsed, and whose arrays `content` then reads."""

    def __init__(self, archive: ZipFile, file: BinaryIO) -> None:
        self._archive, size, entries = archive, file.seek(0, os.SEEK_END), archive.infolist()
        require(len(entries) <= _MAX_ENTRIES, f"it has more than {_MAX_ENTRIES:,} entries")
        self._unread = {entry.filename: entry for entry in entries}
        require(len(self._unread) == len(entries), "two entries have one name")
        require(sum(entry.compress_size for entry in entries) <= size, "its entries overlap")
        require(_in_proportion(archive, size, 0), "it unpacks to too many bytes for its size")
        text = self._take(DOCUMENT)
        require(_in_proportion(archive, size, _count_values(text)), "it has too many values")
        self.document = json.loads(text.decode(), parse_int=_integer)

    def content(self) -> Any:
        """The document with its arrays in place."""
        content = self._unpack(self.document)
        require(not self._unread, "it has entries that nothing refers to")
        return content

    def _take(self, name: str) -> bytes:
        require(name in self._unread, f"the entry {name!r:.40} is missing or is used twice")
        info: ZipInfo = self._unread.pop(name)
        require(info.compress_type in (ZIP_STORED, ZIP_DEFLATED), "its compression is unknown")
        with self._archive.open(info) as entry:
            return entry.read(info.file_size)  # With no size, zipfile would unpack all there is.

    def _unpack(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._unpack(item) for item in value]
        if not isinstance(value, dict):
            return value
        if value.keys() == {"float"}:
            return {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}[value["float"]]
        if value.keys() == {"array"}:
            return _array(self._take(value["array"]))
        items = value["dict"] if value.keys() == {"dict"} else value
        return {key: self._unpack(item) for key, item in items.items()}


def _pack(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, list | tuple):
        return [_pack(item, arrays) for item in value]
    if isinstance(value, dict):
        items = {key: _pack(item, arrays) for key, item in value.items()}
        return {"dict": items} if list(items) in (["array"], ["float"], ["dict"]) else items
    return {"float": repr(value)} if isinstance(value, float) and not np.isfinite(value) else value


def _in_proportion(archive: ZipFile, size: int, n_values: int) -> bool:
    # At level 1, which is what `write` uses, deflate packs at most about 230 bytes into one.
    unpacked = sum(entry.file_size for entry in archive.infolist())
    return unpacked <= 10**7 + 300 * size and n_values <= 500_000 + 10 * size


def _count_values(text: bytes) -> int:
    """Count the commas and opening brackets outside the strings of JSON, and limit its depth."""
    text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    others = bytes(set(range(256)) - set(b'"[]{},'))
    marks = np.frombuffer(text.translate(bytes.maketrans(b"{}", b"[]"), others), np.uint8)
    marks = marks[~np.logical_xor.accumulate(marks == ord('"'))]
    steps = (marks == ord("[")).astype(np.int8) - (marks == ord("]"))
    # The depth moves by single steps, so it passes the limit before int8 can overflow.
    depth = steps.cumsum(dtype=np.int8).max(initial=0)
    require(depth <= _MAX_DEPTH, f"its values are nested more than {_MAX_DEPTH} deep")
    return int(np.count_nonzero(steps > 0) + np.count_nonzero(marks == ord(",")))


def _integer(digits: str) -> int:
    require(len(digits.lstrip("-")) <= _MAX_DIGITS, "an integer has too many digits")
    return int(digits)


def _array(content: bytes) -> np.ndarray:
    """Read numpy's format. Memory is allocated for the bytes, never for the declared shape."""
    if not (header := _NPY_HEADER.match(content)):
        raise ValueError("an entry is not an array of numbers")
    dtype, shape = np.dtype(header[1].decode()), [*map(int, re.findall(rb"\d+", header[3]))]
    values = np.frombuffer(content, dtype, offset=header.end())
    require(math.prod(shape) == len(values), "an array does not have the size that it declares")
    values = values.reshape(shape, order="F" if header[2] == b"True" else "C")
    return values.astype(dtype.newbyteorder("="))
