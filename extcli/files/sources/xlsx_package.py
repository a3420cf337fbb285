"""An xlsx file as the zip archive that it is, and a copy of it that hides nothing from the reader of cell values.

That reader gives an error such as #N/A as an empty cell, and a formula that was never calculated as empty or 0. In the
copy, both are text. It also loads a sheet whole, so the copy has each sheet cut into several, of a few thousand rows.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree

import polars as pl

from extcli.errors import InputError

Place = tuple[int, int]
"""Row and column, from 0."""

LOST = "\ufdd0"
"""Goes before a formula that has no result. Unicode reserves it for such private use."""
PRINTED_MARK = "extcli_printed_sheet"
"""A name on each sheet that we write for people. It only restates the results, so it is no input."""
MOST_CELLS = 50_000_000
"""In the rectangle that the values of a part span, all of which is held in memory."""

_CHUNK_BYTES = 2**23
_OTHER_PACKAGES = {"xl/workbook.bin": "a binary (xlsb) workbook", "content.xml": "an OpenDocument (ods) file"}
_PARTS = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
_SHARED_PARTS = ("xl/sharedstrings.xml", "xl/styles.xml", "_rels/.rels")
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_ROW = re.compile(rb"<row\b[^>]*?\br=.(\d+)")
_FAR_COLUMN = r' r="[A-Z]{3}'
_ERROR_OR_FORMULA = r"""</f>|<f |t="e"|t='e'"""
_ERROR_CELL = r"""(<c\b[^>]*\st=)["']e["']"""
_TYPED_WITHOUT_RESULT = r"""(<c\b[^>]*)\st=["']\w+["']([^>]*>\s*(?:<f\b[^>]*/>|<f\b[^>]*>[^<]*</f>)\s*</c>)"""
# A formula whose result is text may well have an empty one, so a cell with any type but `n` does not match.
_LOST_FORMULA = (
    r"""<c((?:\s+(?:[^t\s=>][^\s=>]*)=(?:"[^"]*"|'[^']*'))*)(?:\s+t=["']n["'])?([^>t]*)>\s*"""
    r"(?:<f\b[^>]*/>|<f\b[^>]*>([^<]*)</f>)\s*(?:<v\s*/>|<v>{zero}</v>)?\s*</c>"
)


def results_title(number: int) -> str:
    """Of our sheets of results, from 1."""
    return "results" if number == 1 else f"results {number}"


def reference(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _place(reference: bytes) -> Place:
    letters = reference.rstrip(b"0123456789")
    column = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
    return int(reference[len(letters) :]) - 1, column - 1


@dataclass
class Sheet:
    title: str
    path: str
    visible: bool
    parts: list[str] = field(default_factory=list)
    """Its sheets in the copy, from top to bottom."""
    merges: list[tuple[Place, Place]] = field(default_factory=list)
    stray_cell: Place | None = None
    """Where a part would be too large to hold, its last row and column."""


def _stray_cell(xml: bytes, text: pl.Series) -> Place | None:
    """Rows that follow each other closely leave no room for one, which saves looking at every cell."""
    rows = [int(row[1]) for at in (xml.find(b"<row "), xml.rfind(b"<row ")) if (row := _ROW.match(xml, max(at, 0)))]
    height = rows[-1] - rows[0] + 1 if rows else 0
    if height * 26**2 < MOST_CELLS and not (height * 2**14 > MOST_CELLS and text.str.contains(_FAR_COLUMN)[0]):
        return None
    places = [_place(cell) for cell in re.findall(rb"<c\b[^>]*\br=.([A-Z]+\d+)[^>/]*>\s*<[fvi]", xml)] or [(0, 0)]
    filled_rows, columns = zip(*places, strict=True)
    is_vast = (max(filled_rows) - min(filled_rows) + 1) * (max(columns) + 1) > MOST_CELLS
    return (max(filled_rows), max(columns)) if is_vast else None


class Package:
    def __init__(self, file: IO[bytes], source: str) -> None:
        try:
            self._zip = zipfile.ZipFile(file)
            names = self._zip.namelist()
            if _PARTS[0] not in names:
                what = next((what for name, what in _OTHER_PACKAGES.items() if name in names), None)
                remedy = "save it as xlsx or CSV" if what else "unpack it, or compress it with gzip"
                raise InputError(f"{source} is {what or 'a zip archive'}, which is not read; {remedy}")
            book, links = (ElementTree.fromstring(self._zip.read(name)) for name in _PARTS)
            paths = {link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.attrib["Target"])) for link in links}
            ours = {one.get("localSheetId") for one in book.iterfind(f".//{{*}}definedName[@name='{PRINTED_MARK}']")}
            self.sheets = [
                Sheet(sheet.attrib["name"], paths[target][1:], sheet.get("state", "visible") == "visible")
                for at, sheet in enumerate(book.iterfind(".//{*}sheet"))
                if str(at) not in ours
                for key, target in sheet.items()
                if key.endswith("}id") and target in paths and "/chartsheets/" not in paths[target]
            ]
        except InputError:
            raise
        except Exception as error:  # whatever the zip and XML parsers raise
            raise InputError(f"{source} is a zip archive, but not a whole xlsx workbook: {error}") from error
        # Libraries that cannot calculate store 0 for a formula, and ask Excel to calculate when it opens the file.
        uncalculated = any(one.get("fullCalcOnLoad") in ("1", "true") for one in book.iterfind("{*}calcPr"))
        self._lost_formula = _LOST_FORMULA.replace("{zero}", "0?" if uncalculated else "")
        self._from_1904 = any(one.get("date1904") in ("1", "true") for one in book.iterfind("{*}workbookPr"))

    def copy_to(self, path: str) -> None:
        with zipfile.ZipFile(path, "w") as copy:
            for name in self._zip.namelist():
                if name.lower() in _SHARED_PARTS:
                    copy.writestr(name, self._zip.read(name))
            parts: list[str] = []
            for sheet in self.sheets:
                for xml in self._rewritten(sheet):
                    parts.append(part := f"part{len(parts)}")
                    sheet.parts.append(part)
                    with copy.open(f"xl/worksheets/{part}.xml", "w") as file:
                        # Without ranges here, the reader parses the whole sheet a second time to look for them.
                        file.writelines(
                            (b"<worksheet><mergeCells></mergeCells><sheetData>", xml, b"</sheetData></worksheet>")
                        )
            sheets = "".join(f'<sheet name="{part}" r:id="{part}"/>' for part in parts)
            links = "".join(
                f'<Relationship Id="{part}" Type="{_RELATIONS}/worksheet" Target="worksheets/{part}.xml"/>'
                for part in parts
            )
            dates = f'<workbookPr date1904="{self._from_1904:d}"/>'
            copy.writestr(_PARTS[0], f'<workbook xmlns:r="{_RELATIONS}">{dates}<sheets>{sheets}</sheets></workbook>')
            copy.writestr(_PARTS[1], f"<Relationships>{links}</Relationships>")

    def _stretches(self, name: str) -> Iterator[bytes]:
        """A sheet's XML, cut between rows, without any prefix on its tags."""
        with self._zip.open(name) as file:
            rest = file.read(_CHUNK_BYTES)
            root = re.search(rb"<(\w+:)worksheet\b", rest[:1000])
            prefix = root[1] if root else b""
            while rest:
                block = file.read(_CHUNK_BYTES)
                end = max(rest.rfind(b"<" + prefix + b"row"), 0) if block else len(rest)
                rows, rest = rest[:end], rest[end:] + block
                yield rows.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</") if prefix else rows

    def _rewritten(self, sheet: Sheet) -> Iterator[bytes]:
        """Its rows alone."""
        closed = False
        for xml in self._stretches(sheet.path):
            start, end = re.search(rb"<row[\s>/]", xml), xml.rfind(b"</sheetData>")
            if start and not closed:
                yield self._with_faults_as_text(xml[start.start() : end if end >= 0 else None], sheet)
            closed = closed or end >= 0
            if closed:
                ranges = re.findall(rb"<mergeCell [^>]*ref=.([A-Z]+\d+):([A-Z]+\d+)", xml)
                sheet.merges += [(_place(first), _place(last)) for first, last in ranges]
        if sheet.parts and not closed:
            raise ValueError(f"the sheet {sheet.title} is cut short")

    def _with_faults_as_text(self, rows: bytes, sheet: Sheet) -> bytes:
        text = pl.Series([rows]).cast(pl.String)
        sheet.stray_cell = sheet.stray_cell or _stray_cell(rows, text)
        if not text.str.contains(_ERROR_OR_FORMULA)[0]:
            return rows
        text = text.str.replace_all(_TYPED_WITHOUT_RESULT, "${1}${2}").str.replace_all(_ERROR_CELL, '${1}"str"')
        text = text.str.replace_all(self._lost_formula, f'<c${{1}}${{2}} t="str"><v>{LOST}=${{3}}</v></c>')
        return bytes(text.cast(pl.Binary)[0])
