"""The files for a manuscript: figures, tables, formulas, and the whole report as LaTeX."""

import io
import itertools
from collections.abc import Collection, Iterator

import numpy as np

from fracepi.figures.style import PAGE_WIDTH
from fracepi.files import marked_for_excel, print_csv
from fracepi.modeling.expressions import Expression
from fracepi.modeling.text import to_text
from fracepi.modeling.typesetting.boxes import Box, lines, pieces, text_width, width
from fracepi.modeling.typesetting.latex import escaped, latex
from fracepi.modeling.typesetting.prose import Code, runs
from fracepi.reporting.document import Block, Document, Formulas, Heading, Picture, Table

_MEASURE = 32.0  # em: a little under the line of LaTeX's article class
_TABLE_MEASURE, _GUTTER, _CELL_FORMULA = 38.0, 1.35, 17.0
_LONGEST_FLOAT = 24  # rows
_LONGEST_LINE = 400  # characters: TeX cannot read a line of any length
_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper, margin=30mm]{geometry}
\usepackage{amsmath, amssymb, array, booktabs, graphicx, longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{4em}
% Here each table and figure stays where it is discussed. In a manuscript they float.
\makeatletter
\newcommand{\inplace}[1]{\par\medskip\minipage{\linewidth}\def\@captype{#1}}
\renewenvironment{table}[1][]{\inplace{table}\belowcaptionskip=6pt}{\endminipage\par\medskip}
\renewenvironment{figure}[1][]{\inplace{figure}}{\endminipage\par\medskip}
\makeatother"""


def _text(text: str, names: Collection[str]) -> str:
    return "".join(
        f"${latex(run)}$"
        if isinstance(run, Box)
        else f"\\texttt{{{escaped(run)}}}"
        if isinstance(run, Code)
        else escaped(run)
        for run in runs(text, names)
    )


def _formulas(block: Formulas) -> str:
    rows = []
    for left, rest, room in block.sides(_MEASURE):
        first, *others = lines(rest, room)
        rows.append(f"{latex(left)} &{latex(first)}")
        rows += [f"&\\qquad {{}}{latex(line)}" for line in others]
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def _columns(table: Table) -> str:
    """Columns of words and of formulas share the room that the numbers leave."""

    def natural(shown: str | Box) -> float:
        return width(shown) if isinstance(shown, Box) else 0.92 * text_width(shown)

    widths = [
        max(natural(table.shown(cell)) for cell in column)
        for column in zip(table.header, *table.rows, strict=True)
    ]
    room, cap = _TABLE_MEASURE - _GUTTER * len(widths), max(widths)
    words = (x.split() if isinstance(x, str) else [table.shown(x)] for x in table.header)
    least = [max(map(natural, each), default=0) for each in words]
    while cap > 4 and np.clip(cap, least, widths).sum() > room:
        cap *= 0.95
    return "".join(
        ("r" if is_numeric else "l")
        if each <= limit
        else f">{{\\ragged{'left' if is_numeric else 'right'}\\arraybackslash}}p{{{limit:.1f}em}}"
        for each, limit, is_numeric in zip(
            widths, np.maximum(cap, least), table.numeric, strict=True
        )
    )


def _table(table: Table, names: Collection[str]) -> str:
    def cell(shown: str | Box) -> str:
        if isinstance(shown, str):
            return _text(shown, names)
        parts = (f"$\\displaystyle {{}}{latex(part)}$" for part in pieces(shown, _CELL_FORMULA))
        return "\\allowbreak".join(parts).replace("{}", "", 1)

    has_formulas = any(isinstance(c, Expression) and c.args for row in table.rows for c in row)
    header, *body = (
        " & ".join(cell(table.shown(each)) for each in row) + " \\\\"
        for row in (table.header, *table.rows)
    )
    caption = f"\\caption{{{_text(table.caption, names)}}}\\label{{tab:{table.name}}}"
    head = f"\\toprule\n{header}\n\\midrule"
    rows = ("\n\\addlinespace[3pt]\n" if has_formulas else "\n").join(body) + "\n\\bottomrule"
    if len(body) > _LONGEST_FLOAT / (1 + has_formulas):
        return (
            f"{{\\small\n\\begin{{longtable}}{{{_columns(table)}}}\n{caption} \\\\\n{head}\n"
            f"\\endfirsthead\n{head}\n\\endhead\n{rows}\n\\end{{longtable}}}}"
        )
    return (
        f"\\begin{{table}}[htbp]\n\\centering\\small\n{caption}\n"
        f"\\begin{{tabular}}{{{_columns(table)}}}\n{head}\n{rows}\n\\end{{tabular}}\n"
        "\\end{table}"
    )


def _csv(table: Table) -> bytes:
    stream = io.StringIO()
    header = [to_text(c) if isinstance(c, Expression) else c for c in table.header]
    rows = ([to_text(c) if isinstance(c, Expression) else c for c in row] for row in table.rows)
    print_csv(stream, header, rows)
    return marked_for_excel(stream.getvalue().encode(errors="replace"))


def _in_report(block: Block, names: Collection[str]) -> str:
    if isinstance(block, str):
        return f"\\textbf{{Warning.}} {_text(block, names)}"
    if isinstance(block, Formulas | Table):
        return f"\\input{{{'tables' if isinstance(block, Table) else 'formulas'}/{block.name}}}"
    if isinstance(block, Picture):
        share = min(block.rendering.files.inches / PAGE_WIDTH, 1)
        size = f"width={share:.2f}\\linewidth, height=0.8\\textheight"
        return (
            "\\begin{figure}[htbp]\n\\centering\n"
            f"\\includegraphics[{size}, keepaspectratio]{{figures/{block.name}.pdf}}\n"
            f"\\caption{{{_text(block.caption, names)}}}\\label{{fig:{block.name}}}\n"
            "\\end{figure}"
        )
    text = _text(block.text, names)
    return f"\\subsection*{{{text}}}" if isinstance(block, Heading) else text


def _report(document: Document) -> str:
    names = document.names
    source = f"\\par\\textit{{Model from: {escaped(document.source)}}}" if document.source else ""
    parts = [
        _PREAMBLE,
        "\\begin{document}",
        f"\\begin{{center}}\n{{\\LARGE {escaped(document.title)}\\par}}\n"
        f"{_text(document.subtitle, names)}{source}\n\\end{{center}}",
        "\\section*{Findings}",
        *(
            f"\\textbf{{{topic}.}} {_text(text, names)}"
            for topic, text in document.findings.items()
        ),
        *(_in_report(text, names) for text in document.warnings),
    ]
    for title, blocks in document.sections.items():
        parts += [f"\\section{{{title}}}", *(_in_report(block, names) for block in blocks)]
    text = "\n\n".join([*parts, "\\end{document}"])
    return text.replace("\n\n\\input{formulas/", "\n\\input{formulas/")


def _source(text: str) -> bytes:
    folded = []
    for line in text.split("\n"):
        while 0 < (cut := line.find(" ", _LONGEST_LINE)) < len(line.rstrip()):
            folded.append(line[:cut])
            line = line[cut:].lstrip()
        folded.append(line)
    return "\n".join([*folded, ""]).encode("ascii")


def manuscript_files(document: Document) -> Iterator[tuple[str, bytes]]:
    """Each file's path within the report's folder, and its content."""
    yield "report.tex", _source(_report(document))
    for block in itertools.chain(*document.sections.values()):
        if isinstance(block, Formulas):
            yield f"formulas/{block.name}.tex", _source(_formulas(block))
        elif isinstance(block, Table):
            yield f"tables/{block.name}.csv", _csv(block)
            yield f"tables/{block.name}.tex", _source(_table(block, document.names))
        elif isinstance(block, Picture):
            yield f"figures/{block.name}.pdf", block.rendering.files.pdf
            yield f"figures/{block.name}.png", block.rendering.files.png
            if block.data:
                yield f"tables/{block.data.name}.csv", _csv(block.data)
