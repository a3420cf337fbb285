"""The parts of a workbook around its cells: the list of sheets, the styles and the page set-up."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
NEEDS_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_x[0-9A-Fa-f]{4}")
PRINTED, REPEATED_IN_PRINT = "_xlnm.Print_Area", "_xlnm.Print_Titles"
_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_FIRST_OWN_FORMAT = 164
_FOOTER = "&amp;L&amp;F, &amp;A&amp;RPage &amp;P of &amp;N"
"""The file and the sheet on the left, and the page on the right."""


class Look(NamedTuple):
    number_format: str = ""
    bold: bool = False
    size: int = 11
    colour: str = ""
    shaded: bool = False
    align: str = "general"
    indent: int = 0
    wraps: bool = False


class Styles(dict[Look, int]):
    """The number by which a cell refers to each look."""

    def __missing__(self, look: Look) -> int:
        return self.setdefault(look, len(self))

    def xml(self) -> str:
        formats, fonts, styles = [], [], []
        for look, at in self.items():
            code = _FIRST_OWN_FORMAT + at if look.number_format else 0
            if code:
                formats.append(f'<numFmt numFmtId="{code}" formatCode="{look.number_format}"/>')
            colour = f'<color rgb="FF{look.colour}"/>' if look.colour else ""
            fonts.append(f'<font>{"<b/>" * look.bold}<sz val="{look.size}"/>{colour}<name val="Calibri"/></font>')
            styles.append(
                f'<xf numFmtId="{code}" fontId="{at}" fillId="{2 * look.shaded}" borderId="0" xfId="0" '
                'applyNumberFormat="1" applyFont="1" applyFill="1" applyAlignment="1">'
                f'<alignment horizontal="{look.align}" indent="{look.indent}" wrapText="{look.wraps:d}"/></xf>'
            )
        return (
            f'<styleSheet xmlns="{_MAIN}"><numFmts count="{len(formats)}">{"".join(formats)}</numFmts>'
            f'<fonts count="{len(self)}">{"".join(fonts)}</fonts>'
            '<fills count="3"><fill><patternFill patternType="none"/></fill>'
            '<fill><patternFill patternType="gray125"/></fill>'
            '<fill><patternFill patternType="solid"><fgColor rgb="FFE8ECF0"/></patternFill></fill></fills>'
            '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
            '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
            f'<cellXfs count="{len(self)}">{"".join(styles)}</cellXfs>'
            '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
        )


def without_controls(text: str) -> str:
    """XML cannot hold most control characters, so a workbook spells them _xHHHH_."""
    return NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0][0]):04X}_{found[0][1:]}", text)


def sheet_start(widths: Sequence[float], frozen_rows: int, fits_page: bool) -> str:
    columns = (f'<col min="{at}" max="{at}" width="{width}" customWidth="1"/>' for at, width in enumerate(widths, 1))
    return (
        f'{XML}<worksheet xmlns="{_MAIN}"><sheetPr><pageSetUpPr fitToPage="{fits_page:d}"/></sheetPr>'
        f'<sheetViews><sheetView workbookViewId="0"><pane ySplit="{frozen_rows}" topLeftCell="A{frozen_rows + 1}" '
        f'activePane="bottomLeft" state="frozen"/></sheetView></sheetViews><cols>{"".join(columns)}</cols><sheetData>'
    )


def sheet_end(filtered: str | None, merged: Sequence[str] = (), is_landscape: bool = True) -> str:
    """A sheet that fits the page is one page wide. Any other prints as small as can still be read."""
    merges = "".join(f'<mergeCell ref="{cells}"/>' for cells in merged)
    return (
        "</sheetData>"
        + (f'<autoFilter ref="{filtered}"/>' if filtered else "")
        + (f"<mergeCells>{merges}</mergeCells>" if merges else "")
        + '<pageMargins left="0.5" right="0.5" top="0.6" bottom="0.7" header="0.3" footer="0.3"/>'
        f'<pageSetup orientation="{"landscape" if is_landscape else "portrait"}" scale="55" fitToHeight="0"/>'
        f"<headerFooter><oddFooter>{_FOOTER}</oddFooter></headerFooter></worksheet>"
    )


def _relationships(targets: list[tuple[str, str]]) -> str:
    links = (
        f'<Relationship Id="rId{number}" Type="{_LINKS}/{kind}" Target="{target}"/>'
        for number, (kind, target) in enumerate(targets, 1)
    )
    return f'<Relationships xmlns="{_PACKAGE}/relationships">{"".join(links)}</Relationships>'


def fixed_parts(titles: dict[str, dict[str, str]], styles: Styles) -> Iterator[tuple[str, str]]:
    """`titles` are the sheets, each with the ranges that it gives a name to."""
    sheets = [("worksheet", f"worksheets/sheet{number}.xml") for number in range(1, len(titles) + 1)]
    types = (
        f'<Override PartName="/xl/{name}" '
        f'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.{kind}+xml"/>'
        for kind, name in (("sheet.main", "workbook.xml"), ("styles", "styles.xml"), *sheets)
    )
    yield (
        "[Content_Types].xml",
        f'<Types xmlns="{_PACKAGE}/content-types"><Default Extension="xml" ContentType="application/xml"/>'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f"{''.join(types)}</Types>",
    )
    yield "_rels/.rels", _relationships([("officeDocument", "xl/workbook.xml")])
    listed = "".join(f'<sheet name="{title}" sheetId="{at}" r:id="rId{at}"/>' for at, title in enumerate(titles, 1))
    names = "".join(
        f"""<definedName name="{name}" localSheetId="{at}">'{title}'!{cells}</definedName>"""
        for at, (title, named) in enumerate(titles.items())
        for name, cells in named.items()
    )
    yield (
        "xl/workbook.xml",
        f'<workbook xmlns="{_MAIN}" xmlns:r="{_LINKS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{listed}</sheets><definedNames>{names}</definedNames></workbook>",
    )
    yield "xl/_rels/workbook.xml.rels", _relationships([*sheets, ("styles", "styles.xml")])
    yield "xl/styles.xml", styles.xml()
