"""A workbook as a zip archive: its size, and its dialect of XML, before any cell is loaded."""

from __future__ import annotations

import io
import re
import zipfile

from bayesrel.errors import InputError
from bayesrel.reading.cells import MOST_BYTES, check_extent

_MOST_UNZIPPED = 4 * MOST_BYTES
_CHUNK, _OVERLAP = 2**20, 256  # bytes; no tag that is sought is longer than the overlap
_FAR_CELL = re.compile(rb'<(?:\w+:)?c [^<>]{0,60}?\br="([A-Z]{3})(\d+)"[^<>/]{0,60}><(?:\w+:)?(?:v|is|f)>')
_FAR_ROW = re.compile(rb'<(?:\w+:)?row [^<>]{0,60}?\br="(\d{7,20})"')
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")


def _as_transitional(archive: zipfile.ZipFile) -> bytes:
    """Rewrite Strict Open XML, which openpyxl does not know, with the usual names for the same things."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as rewritten:
        for name in archive.namelist():
            rewritten.writestr(name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)))
    return content.getvalue()


def readable(name: str, content: bytes) -> bytes:
    """Return a workbook in the form that openpyxl reads, unless it unpacks to too much."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > _MOST_UNZIPPED:
        raise InputError(
            f"{name} unpacks to more than the limit of {_MOST_UNZIPPED // 2**20} MB. Save just the data as CSV."
        )
    is_strict = "_rels/.rels" in archive.namelist() and _STRICT.search(archive.read("_rels/.rels"))
    return _as_transitional(archive) if is_strict else content


def check_sheet(name: str, archive: zipfile.ZipFile, part: str) -> None:
    """Refuse a sheet at its first cell that lies past a limit, by a scan that is far quicker than loading it."""
    from openpyxl.utils import column_index_from_string

    with archive.open(part) as source:
        text = b""
        while chunk := source.read(_CHUNK):
            text = text[-_OVERLAP:] + chunk
            for letters, row in _FAR_CELL.findall(text):
                check_extent(name, int(row), column_index_from_string(letters.decode()))
            for row in _FAR_ROW.findall(text):
                check_extent(name, int(row), 1)
