"""What a reader of cell values cannot tell: errors such as #N/A, and formulas that were never calculated.

Both would otherwise look like an empty cell or a zero. The sheet's XML is searched for them, not parsed.
"""

import io
import posixpath
import re
import zipfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from html import unescape
from xml.etree import ElementTree

import polars as pl

from extcli.errors import InputError

Place = tuple[int, int]
"""Row and column, from 0."""

_CHUNK_BYTES = 2**23
_MOST_CELLS = 100_000_000
"""In the rectangle that a sheet's values span, all of which is held in memory."""
_OTHER_PACKAGES = {"xl/workbook.bin": "a binary (xlsb) workbook", "content.xml": "an OpenDocument (ods) file"}
_ERROR = r"""<c\b[^>]*\bt=["']e["'][^>]*>(?:\s*<f\b[^>]*/>|\s*<f\b[^>]*>[^<]*</f>)?\s*<v>[^<]*"""
_FORMULA = r"<c\b[^>]*>\s*(?:<f\b[^>]*/>|<f\b[^>]*>[^<]*</f>)\s*(?:</c>|<v\s*/>|<v>{}</v>)"


def reference(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _place(tag: str) -> Place | None:
    if not (match := re.match(r"""[^>]*\br=["']([A-Z]*)(\d+)""", tag)):
        return None
    return int(match[2]) - 1, sum((ord(letter) - 64) * 26**power for power, letter in enumerate(match[1][::-1])) - 1


def _matches(xml: str, pattern: str) -> pl.Series:
    found: pl.Series = pl.Series([xml]).str.extract_all(pattern)[0]
    return found


def _corner(tags: Iterable[str]) -> Place:
    """The last row and the last column among these cells."""
    last_row = last_column = 0
    for row, column in filter(None, map(_place, tags)):
        last_row, last_column = max(last_row, row), max(last_column, column)
    return last_row, last_column


def _is_vast(corner: Place) -> bool:
    return (corner[0] + 1) * (corner[1] + 1) > _MOST_CELLS


class SheetFaults:
    def __init__(self, texts: dict[Place, str]) -> None:
        self.texts, self._places = texts, sorted(texts)
        """An error's name, or a formula from its equals sign on."""

    def between(self, start: int, end: int) -> Iterator[tuple[Place, str]]:
        first, last = (bisect_left(self._places, (row, 0)) for row in (start, end))
        return ((place, self.texts[place]) for place in self._places[first:last])


class _References:
    """Writes in the cell references that a sheet may leave out, where each cell simply follows the last."""

    def __init__(self) -> None:
        self._row = self._column = -1

    def __call__(self, match: re.Match[str]) -> str:
        place = _place(match[0])
        if match[1] == "row":
            self._row, self._column = place[0] if place else self._row + 1, -1
            return match[0]
        self._column = place[1] if place else self._column + 1
        return match[0] if place else f'<c r="{reference(self._row, self._column)}"{match[0][2:]}'


class Package:
    """An xlsx file as the zip archive that it is."""

    def __init__(self, content: bytes, source: str) -> None:
        self._source = source
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
            names = self._zip.namelist()
            if "xl/workbook.xml" not in names:
                what = next((what for name, what in _OTHER_PACKAGES.items() if name in names), None)
                remedy = "save it as xlsx or CSV" if what else "unpack it, or compress it with gzip"
                raise InputError(f"{source} is {what or 'a zip archive'}, which is not read; {remedy}")
            book, links = (
                ElementTree.fromstring(self._zip.read(name))
                for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
            )
            paths = {
                link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:] for link in links
            }
            self.sheets = {
                sheet.attrib["name"]: paths[target]
                for sheet in book.iterfind(".//{*}sheet")
                for key, target in sheet.items()
                if key.endswith("}id") and target in paths
            }
        except InputError:
            raise
        except Exception as error:  # whatever the zip and XML parsers raise
            raise InputError(f"{source} is a zip archive, but not a whole xlsx workbook: {error}") from error
        # Libraries that cannot calculate store 0 for a formula, and ask Excel to calculate when it opens the file.
        self._never_calculated = any(one.get("fullCalcOnLoad") in ("1", "true") for one in book.iterfind("{*}calcPr"))

    def _rows(self, title: str) -> Iterator[bytes]:
        """The sheet's XML in stretches of whole rows, without any prefix on its tags."""
        with self._zip.open(self.sheets[title]) as file:
            rest = file.read(_CHUNK_BYTES)
            root = re.search(rb"<(\w+:)worksheet\b", rest[:1000])
            prefix = root[1] if root else b""
            while rest:
                block = file.read(_CHUNK_BYTES)
                end = max(rest.rfind(b"<" + prefix + b"row"), 0) if block else len(rest)
                rows, rest = rest[:end], rest[end:] + block
                yield rows.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</") if prefix else rows

    def refuse_if_vast(self, title: str) -> None:
        """The size that a sheet declares counts empty cells with a format too, so a vast one is measured."""
        with self._zip.open(self.sheets[title]) as file:
            declared = re.search(rb'dimension ref="(?:\w+:)?(\w+)"', file.read(4096))
        if declared and _is_vast(_corner([f'r="{declared[1].decode()}"'])):
            filled = (_matches(rows.decode(errors="replace"), r"<c\b[^>]*[^/]>\s*<[fvi]") for rows in self._rows(title))
            corner = _corner(cell for cells in filled for cell in cells)
            if _is_vast(corner):
                raise InputError(
                    f"{self._source}: the sheet {title} reaches to {reference(*corner)}, which is over "
                    f"{_MOST_CELLS:,} cells; delete any stray cell, or save it as CSV"
                )

    def faults(self, title: str) -> SheetFaults:
        pattern = f"{_ERROR}|{_FORMULA.format('0?' if self._never_calculated else '')}"

        def found(xml: Iterator[str]) -> list[str]:
            return [cell for rows in xml for cell in _matches(rows, pattern)]

        suspect = (pl.Series([rows]) for rows in self._rows(title))
        cells = found(
            rows[0].decode(errors="replace")
            for rows in suspect
            if any(rows.bin.contains(mark)[0] for mark in (b"</f>", b"<f ", b'"e"', b"'e'"))
        )
        if not all(map(_place, cells)):
            numbered = _References()
            cells = found(
                re.sub(r"<(row|c)\b[^>]*>", numbered, rows.decode(errors="replace")) for rows in self._rows(title)
            )
        texts = {}
        for cell in cells:
            kind, formula = re.match(r"""[^>]*\bt=["'](\w+)""", cell), re.search(r"<f\b[^>]*>([^<]*)</f>", cell)
            if (place := _place(cell)) and kind and kind[1] == "e":
                texts[place] = cell.rpartition("<v>")[2] or "#VALUE!"
            elif place and not (kind and kind[1] in ("str", "s", "b") and not cell.endswith("</c>")):
                texts[place] = f"={unescape(formula[1]) if formula else ''}"
        return SheetFaults(texts)
