"""The papers' lines as a validator reads them: in findings, and in sections for a terminal or a page."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import groupby

from extcli.papers.evidence import ARITHMETIC, ERRATUM, FAILS, MATCHES, OURS, Figure, Line, spelled_inputs
from extcli.reports.charts import Chart
from extcli.reports.page import Block, Note, Page, Section, Table
from extcli.reports.text import Numeral, counted

_NUMBERS = ("printed", "reference", "computed", "tolerance", "second", "second_tolerance", "seconds")
_KEY = {
    "printed": "A number that the paper prints.",
    "reference": "Where it prints none: what its formula gives as printed, or the simpler contract's price.",
    "computed": "By the engines that price books, at default accuracy. For a claim, the margin by which it holds.",
    "tolerance": "The greatest absolute difference of computed from printed or reference. For a claim, the size of "
    "margin that is taken for rounding.",
    "second": "The same by an independent method, which must agree with computed within the second tolerance.",
    "matches": "Within the tolerance, or the claim holds.",
    "arithmetic": "The paper's own numbers give this one. It is no evidence for any price.",
    "erratum": "Our two computations agree, and both contradict the paper. Errata with one cause are one finding.",
    "fails": "Neither a match nor an erratum.",
    "inputs": "By the names of a trade file's columns. Times are in years; rates are continuously compounded. The "
    "model is Black-Scholes and the dividend yield 0 unless they are given.",
    "figures": "Redrawn by extcli, and compared with what the paper's captions and text say of them.",
}


@dataclass(frozen=True)
class Review:
    key: str
    name: str
    citation: str
    lines: list[Line]
    figures: list[Figure]

    @classmethod
    def of(cls, key: str, with_figures: bool) -> "Review":
        paper = import_module(f"extcli.papers.{key}")
        return cls(key, paper.NAME, paper.CITATION, list(paper.lines()), list(paper.figures()) if with_figures else [])

    @property
    def findings(self) -> Counter[str]:
        """Each with the number of lines that show it."""
        return Counter(line.finding for line in self.lines if line.finding)

    def charts(self) -> Iterator[Chart]:
        """Each figure with its claim, the verdict of the lines that test it, and its inputs."""
        for number, figure in enumerate(self.figures, 1):
            tested = [line for line in self.lines if line.figure == number]
            held = [line.item for line in tested if line.status == MATCHES]
            notes = [f"The paper: {figure.claim}", f"Confirmed: {'; '.join(held)}." * bool(held), figure.differs]
            notes.append(f"Inputs: {joined(spelled_inputs(figure.inputs))}")
            against = " ".join(line.finding or f"Fails: {line.item}." for line in tested if line.status != MATCHES)
            warning = against and f"Ours differs from the paper's. {against}"
            title = ": ".join(filter(None, (f"{self.name}, Figure {number}", figure.subject)))
            yield Chart(title, figure.panels, list(filter(None, notes)), warning)


def joined(inputs: Mapping[str, str]) -> str:
    return "; ".join(f"{name}={value}" for name, value in inputs.items())


def _verdict(line: Line) -> str:
    return ARITHMETIC if (line.kind, line.status) == (ARITHMETIC, MATCHES) else line.status


def _counts(reviews: Sequence[Review]) -> Counter[str]:
    counts = Counter(_verdict(line) for review in reviews for line in review.lines)
    return counts + Counter(findings=sum(len(review.findings) for review in reviews))


def tally(reviews: Sequence[Review]) -> str:
    counts = _counts(reviews)
    parts = [
        counted(counts["findings"], "finding")
        + f", shown by {counted(counts[ERRATUM], 'line')}" * bool(counts[ERRATUM]),
        f"{counts[MATCHES]} {'line matches' if counts[MATCHES] == 1 else 'lines match'}",
        f"{counts[ARITHMETIC]} only redo a paper's arithmetic" * bool(counts[ARITHMETIC]),
        f"{counts[FAILS] or 'none'} {'fails' if counts[FAILS] < 2 else 'fail'}",
    ]
    return "; ".join(filter(None, parts))


def _cell(line: Line, name: str) -> object:
    value = getattr(line, name)
    if value is None:
        return None
    if name.endswith(("tolerance", "seconds")):
        return Numeral(f"{value:.2g}")
    return 0.0 if abs(value) < 1e-12 else value


def _usual_inputs(lines: list[Line]) -> dict[str, str]:
    """Of the inputs that every line has, the values that most have."""
    names = [name for name in lines[0].inputs if all(name in line.inputs for line in lines)]
    commonest = {name: Counter(line.inputs[name] for line in lines).most_common(1)[0] for name in names}
    return {name: value for name, (value, count) in commonest.items() if 2 * count > len(lines)}


def _section_blocks(title: str, lines: list[Line], findings: list[str], on_page: bool) -> Iterator[Block]:
    """What its lines share is said once. A terminal has no room for each line's own inputs."""
    notes = list(dict.fromkeys(line.note for line in lines if line.note))
    alike = all(line.note == lines[0].note for line in lines)
    shared = _usual_inputs(lines)
    own = [joined({name: value for name, value in line.inputs.items() if shared.get(name) != value}) for line in lines]
    mixed = len({line.inputs_from for line in lines}) > 1
    wanted = _NUMBERS if on_page else _NUMBERS[:5]
    columns: dict[str, list[object]] = {
        "item": [line.item + ("" if alike or not line.note else f" [{notes.index(line.note) + 1}]") for line in lines],
        **{name.replace("_", " "): [_cell(line, name) for line in lines] for name in wanted},
        "status": list(map(_verdict, lines)),
    }
    if on_page:
        columns["finding"] = [line.finding and findings.index(line.finding) + 1 for line in lines]
        columns["figure"] = [line.figure for line in lines]
        columns["own inputs"] = [
            text + " (ours)" * (mixed and line.inputs_from == OURS) for text, line in zip(own, lines, strict=True)
        ]
    columns = {name: cells for name, cells in columns.items() if any(cell not in (None, "") for cell in cells)}
    yield Table(list(columns), list(zip(*columns.values(), strict=True)), title)
    yield from (Note(note if alike else f"[{index}] {note}") for index, note in enumerate(notes, 1))
    whose = "Our inputs" if not mixed and lines[0].inputs_from == OURS else "The paper's inputs"
    if shared:
        varying = ", unless a line has its own" + " (see --report or --format csv)" * (not on_page)
        yield Note(f"{whose}{varying * any(own)}: {joined(shared)}", "quiet")


def paper_section(review: Review, on_page: bool) -> Section:
    """A figure follows the last table that tests it. One that none tests keeps its place among the others."""
    charts = dict(enumerate(review.charts(), 1)) if on_page else {}
    places = {line.figure: line.section for line in review.lines if line.figure}
    for number in charts.keys() - places.keys():
        places[number] = places.get(number - 1) or places.get(number + 1) or review.lines[-1].section
    blocks: list[Block] = [Note(review.citation)]
    for title, lines in groupby(review.lines, lambda line: line.section):
        blocks += _section_blocks(title, list(lines), list(review.findings), on_page)
        blocks += [chart for number, chart in charts.items() if places[number] == title]
    return Section(review.name, blocks)


def findings_section(reviews: Sequence[Review]) -> Section:
    found = [(review.name, number, *one) for review in reviews for number, one in enumerate(review.findings.items(), 1)]
    failed = [
        (review.name, line.section, line.item, FAILS)
        for review in reviews
        for line in review.lines
        if line.status == FAILS
    ]
    tables = (
        Table(("paper", "section", "item", "status"), failed, "Lines that fail"),
        Table(("paper", "no.", "finding", "lines"), found),
    )
    return Section("Findings", [table for table in tables if table.rows])


def review_page(reviews: Sequence[Review], facts: dict[str, str]) -> Page:
    counts, names = _counts(reviews), ("findings", ERRATUM, MATCHES, ARITHMETIC, FAILS)
    rows = [(review.name, *(_counts([review])[name] for name in names), review.citation) for review in reviews]
    headers = ("paper", "findings", "lines that show them", "lines that match", "arithmetic only", "lines that fail")
    sections = [
        Section("Papers", [Table((*headers, "citation"), rows)]),
        findings_section(reviews),
        Section("Key", [Table(("term", "meaning"), list(_KEY.items()))]),
        *(paper_section(review, True) for review in reviews),
    ]
    passed = "Every line is reproduced, or is shown by two independent computations to be the paper's fault."
    failed = f"{counted(counts[FAILS], 'line')} could be neither reproduced nor shown to be the paper's fault."
    verdict = Note(failed, "error") if counts[FAILS] else Note(passed, "ok")
    headlines = {label: str(counts[name]) for label, name in zip(headers[1:], names, strict=True) if name != ERRATUM}
    return Page("Published results, reproduced", facts, sections, verdict, headlines)
