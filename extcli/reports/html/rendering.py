"""A `Page` as one HTML file, with nothing to fetch."""

import base64
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import count, groupby

from extcli import __version__
from extcli.reports.charts import Bars, Chart, Histogram, Panel
from extcli.reports.html.inline_charts import inline_svg
from extcli.reports.page import Block, Note, Page, Table
from extcli.reports.text import STATUS_TONES, cell, escaped

_SHORT = 24
"""A cell of so few characters stays on one line."""


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _policy(script: str) -> str:
    """Should any text ever escape its escaping, the browser still fetches nothing and runs only our own script."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return "default-src 'none'; style-src 'unsafe-inline'" + f"; script-src 'sha256-{digest}'" * bool(script)


def _note(note: Note) -> str:
    return f'<p class="{note.tone}">{escaped(note.text)}</p>'


def _pairs(pairs: Mapping[str, str], kind: str) -> str:
    items = (f"<div><dt>{escaped(label)}</dt><dd>{escaped(text)}</dd></div>" for label, text in pairs.items())
    return f'<dl class="{kind}">{"".join(items)}</dl>' if pairs else ""


def _table(table: Table) -> Iterator[str]:
    numeric = table.numeric
    if table.title:
        yield f"<h3>{escaped(table.title)}</h3>"
    headers = (
        f'<th scope="col" class="{"number" if right else "text"}">{escaped(header)}</th>'
        for header, right in zip(table.headers, numeric, strict=True)
    )
    yield f'<div class="scroll{" sortable" * table.sortable}"><table><thead><tr>{"".join(headers)}</tr></thead><tbody>'
    for position, row in enumerate(table.rows):
        cells = []
        for header, right, value in zip(table.headers, numeric, row, strict=True):
            text = cell(value, table.digits)
            kind = "number" if right else "short" if len(text) <= _SHORT else "long"
            tone = f" {STATUS_TONES[text]}" if header == "status" and text in STATUS_TONES else ""
            cells.append(f'<td class="{kind}{tone}">{escaped(text)}</td>')
        yield ('<tr class="sum">' if position in table.sums else "<tr>") + "".join(cells) + "</tr>"
    yield "</tbody></table></div>"


def _figure(title: str, drawn: Panel | Bars | Histogram, numbers: Iterator[int]) -> str:
    return f"<figure><figcaption>{escaped(title)}</figcaption>{inline_svg(drawn, next(numbers))}</figure>"


def _titled_chart(chart: Chart, numbers: Iterator[int]) -> Iterator[str]:
    """Its notes stand beside its last panel where there is room."""
    yield f'<h3>{escaped(chart.title)}</h3><div class="figures">'
    yield from (_figure(one.title, one, numbers) for one in chart.panels)
    if notes := [*map(Note, chart.notes), *[Note(chart.warning, "warning")] * bool(chart.warning)]:
        yield f"<aside>{''.join(map(_note, notes))}</aside>"
    yield "</div>"


def _blocks(blocks: Sequence[Block], numbers: Iterator[int]) -> Iterator[str]:
    """Bars and histograms that follow one another stand side by side. `numbers` counts the page's figures."""
    for side_by_side, run in groupby(blocks, lambda block: isinstance(block, Bars | Histogram)):
        yield from ['<div class="figures">'] * side_by_side
        for block in run:
            if isinstance(block, Note):
                yield _note(block)
            elif isinstance(block, Table):
                yield from _table(block)
            elif isinstance(block, Chart):
                yield from _titled_chart(block, numbers)
            else:
                yield _figure(block.title, block, numbers)
        yield from ["</div>"] * side_by_side


def render(page: Page) -> bytes:
    sections, numbers = [section for section in page.sections if section.blocks], count()
    links = (f'<a href="#section-{index}">{escaped(one.title)}</a>' for index, one in enumerate(sections, 1))
    sorts = any(isinstance(block, Table) and block.sortable for section in sections for block in section.blocks)
    script = _resource("sorting.js") if sorts else ""
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_policy(script)}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escaped(page.title)}</title>",
        f"<style>\n{_resource('page.css')}</style>\n</head>\n<body>",
        f"<header><h1>{escaped(page.title)}</h1>",
        _pairs(page.facts | {"Version": f"extcli {__version__}"}, "facts"),
        _note(page.verdict) if page.verdict else "",
        _pairs(page.headlines, "headlines"),
        f"<nav>{''.join(links)}</nav></header>\n<main>",
    ]
    for index, section in enumerate(sections, 1):
        lines.append(f'<section id="section-{index}"><h2>{escaped(section.title)}</h2>')
        lines += [*_blocks(section.blocks, numbers), "</section>"]
    lines.append("</main>\n<footer><span>Reviewed by</span><span>Date</span><span>Signature</span></footer>")
    lines += [f"<script>{script}</script>"] * sorts
    return "\n".join([*lines, "</body>\n</html>\n"]).encode(errors="backslashreplace")
