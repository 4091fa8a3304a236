"""Verdicts on the paper's claims, and the page of them, docs/claims.md.

A verdict is recorded by `holds`, `conditional`, `misprint` or `false`, from the `Evidence` of checks just run, and
raises unless that evidence bears it out. All but `holds` name their root among the `ERRATA`, which fixes the verdict.
`result` states one of the paper's results as it should read. Each record is displayed, which stores it in the
notebook's outputs, where `table` finds it.
"""

from __future__ import annotations

import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import groupby
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from IPython.display import display

from ..model.inputs import Named
from .checks import COUNTEREXAMPLE, EXAMPLE, IDENTITY, PROSE, SIGN, CheckError, Evidence

if TYPE_CHECKING:
    from nbformat import NotebookNode

MIME = "application/vnd.dynalloc.claim+json"
HOLDS = "holds"
CONDITIONAL = "holds under a condition"
MISPRINT = "misprint"
FALSE = "false"
RESULT = "result"  # stands for the verdict in the record of a `result`
MEANINGS = {
    HOLDS: "True as printed. A note gives the reading where the wording leaves a choice.",
    CONDITIONAL: "True under a condition that the paper omits, and not without it.",
    MISPRINT: "Wrong as printed, but the derivation is sound: mending a symbol, an index or a term restores it.",
    FALSE: "The correct statement is a different one. The tables above say how much that changes.",
}
ERRATA = tomllib.loads((files(__package__) / "errata.toml").read_text(encoding="utf-8"))
# The page's own text stands before the results and after the tables of errors.
PREFACE, METHOD = (files(__package__) / "claims.txt").read_text(encoding="utf-8").split("{errata}\n")

_verdicts: dict[str, tuple[str, str]] = {}  # of the notebook that is running: the verdict and its box, by place


def holds(where: str, claim: str, *evidence: Evidence, note: str = "") -> None:
    """Record that the claim is true as printed."""
    _record(HOLDS, where, claim, note, evidence, "")


def conditional(where: str, claim: str, condition: str, *evidence: Evidence, root: str = "") -> None:
    """Record that the claim is proved under `condition`, and refuted without it."""
    _record(CONDITIONAL, where, claim, condition, evidence, root)


def misprint(where: str, claim: str, correction: str, *evidence: Evidence, root: str = "") -> None:
    """Record that the claim is refuted as printed, by a slip that `correction` mends."""
    _record(MISPRINT, where, claim, correction, evidence, root)


def false(where: str, claim: str, correction: str, *evidence: Evidence, root: str = "") -> None:
    """Record that the claim is refuted, and that `correction` stands in its place."""
    _record(FALSE, where, claim, correction, evidence, root)


def result(name: str, opening: str, *parts: str | Evidence) -> None:
    """State a result, such as "Result 1: the threshold". A part is a paragraph, or a proof whose formula is shown."""
    lines = [f"**{name}.** {opening}"]
    for part in parts:
        if isinstance(part, str):
            lines.append(part)
        elif part.kind in (IDENTITY, SIGN):
            lines.append(rf"$\displaystyle {_starless(part.statement)}$")
        else:
            raise CheckError(f"{name}: a result's formulas must be proved")
    _display(name, RESULT, "", lines)


def conclude(*, holds: int = 0, conditional: int = 0, misprint: int = 0, false: int = 0) -> None:
    """Show the notebook's verdicts by kind, and raise unless there are just so many of each.

    The plain text has every verdict's words and witnesses, so that nbval notices when one differs from the stored one.
    """
    expected = dict(zip(MEANINGS, (holds, conditional, misprint, false), strict=True))
    places = {kind: [where for where, (verdict, _) in _verdicts.items() if verdict == kind] for kind in MEANINGS}
    if (found := {kind: len(places[kind]) for kind in MEANINGS}) != expected:
        raise CheckError(f"the verdicts have changed: expected {expected}, found {found}")
    summary = _table(["Verdict", "Claims"], ([kind, _literal("; ".join(at))] for kind, at in places.items() if at))
    plain = "\n".join(box for _, box in _verdicts.values())
    display({"text/markdown": summary, "text/plain": plain}, raw=True)


def _record(verdict: str, where: str, claim: str, correction: str, evidence: Sequence[Evidence], root: str) -> None:
    if not all(isinstance(item, Evidence) for item in evidence):
        raise CheckError(f"{where}: evidence must be the result of a check")
    against = [item for item in evidence if item.kind == COUNTEREXAMPLE]
    if not any(item.kind in (IDENTITY, SIGN, PROSE.kind) for item in evidence):
        raise CheckError(f"{where}: the claim or its correction needs an argument; sample numbers are not a proof")
    if verdict == HOLDS and against:
        raise CheckError(f"{where}: a claim with a counterexample does not hold")
    if verdict != HOLDS and not (against and correction):
        raise CheckError(f"{where}: the verdict '{verdict}' needs a counterexample and a correction")
    if root and ERRATA.get(root, {}).get("verdict") != verdict:
        raise CheckError(f"{where}: the errata have no root {root!r} with the verdict '{verdict}'")

    printed = _statements(against)
    proved = _statements(item for item in evidence if item not in against)
    checks = "; ".join(dict.fromkeys(map(_carrier, evidence)))
    lines = [f"**{_literal(where)}: {verdict}.** {claim}", *(rf"Claimed: $\displaystyle {text}$" for text in printed)]
    lines += [correction] * bool(correction) + [rf"Proved: $\displaystyle {text}$" for text in proved]
    lines.append(f"*Carried by* {checks}.")
    _verdicts[where] = verdict, _display(where, verdict, root, lines)


def _display(where: str, verdict: str, root: str, lines: Iterable[str]) -> str:
    """Display a box with its record, and return its Markdown. The book colours the box by its opening words."""
    box = "\n>\n".join(f"> {line}" for line in lines)
    row = {"where": where, "verdict": verdict, "root": root}
    display({MIME: row, "text/markdown": box, "text/plain": f"{where}: {verdict}"}, raw=True)
    return box


def _literal(text: str) -> str:
    """A place such as "3.1, y*", whose asterisk Markdown would take for emphasis."""
    return text.replace("*", r"\*")


def _starless(formula: str) -> str:
    """LaTeX with no asterisk, which Markdown could take for emphasis."""
    return formula.replace("*", r"{\ast}")


def _statements(evidence: Iterable[Evidence]) -> list[str]:
    return list(dict.fromkeys(_starless(item.statement) for item in evidence if item.statement))


def _carrier(item: Evidence) -> str:
    if item.kind in (IDENTITY, SIGN):
        return f"SymPy at a fixed size ({item.detail})" if item.detail else "SymPy for all values"
    if item.kind == COUNTEREXAMPLE:
        return f"an exact counterexample: {_starless(item.detail)}"
    return "exact examples" if item.kind == EXAMPLE else item.kind


def records(notebook: NotebookNode) -> Iterator[Named]:
    """Yield an executed notebook's verdicts and results, each with its box, the notebook's title and its heading."""
    headings: list[str] = []
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            headings += [line.lstrip("# ") for line in cell["source"].splitlines() if line.startswith("#")]
        for output in cell.get("outputs", ()):
            if row := output.get("data", {}).get(MIME):
                if not headings:
                    raise ValueError(f"the verdict on {row['where']} stands under no heading, so it cannot be linked")
                box = output["data"]["text/markdown"]
                yield {**row, "box": box, "title": headings[0], "heading": headings[-1]}


def table(notebooks: Mapping[str, NotebookNode]) -> str:
    """Render docs/claims.md from executed notebooks, keyed by name without the extension."""
    found = [row | {"notebook": name} for name in sorted(notebooks) for row in records(notebooks[name])]
    if repeated := [where for where, count in Counter(row["where"] for row in found).items() if count > 1]:
        raise ValueError(f"more than one verdict on: {', '.join(repeated)}")
    rows = [row for row in found if row["verdict"] != RESULT]
    parts = [PREFACE.strip(), *(_box(row, "Proof") for row in found if row["verdict"] == RESULT)]

    for rank, roots in groupby(ERRATA, lambda root: ERRATA[root]["rank"]):
        errors = [_error(ERRATA[root], [row for row in rows if row["root"] == root]) for root in roots]
        parts += [f"## {rank}", _table(["Error", "Correction", "What it changes", "Verdicts"], errors)]

    counts = [[kind, str(sum(row["verdict"] == kind for row in rows)), meaning] for kind, meaning in MEANINGS.items()]
    parts += ["## The verdicts, counted", _table(["Verdict", "Claims", "Meaning"], counts), METHOD.strip()]
    for title, chapter in groupby(rows, lambda row: row["title"]):
        parts += [f"## {title}", *(_box(row, "Check") for row in chapter)]
    return "\n\n".join(parts) + "\n"


def _error(error: Mapping[str, str], rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """A line in a table of errors, with links to the verdicts that follow from it."""
    links = "; ".join(_link(row, row["where"]) for row in rows)
    return [f"{error['title']} ({error['root']}).", error["correction"], error["effect"], links]


def _box(row: Mapping[str, Any], label: str) -> str:
    """The box as its notebook shows it, ending with a link to there."""
    link = _link(row, f"notebook {row['notebook'].split('_')[0]}, “{row['heading']}”")
    return f"{row['box']}\n>\n> {label}: {link}."


def _link(row: Mapping[str, Any], text: str) -> str:
    return f"[{_literal(text)}](../notebooks/{row['notebook']}.ipynb#{quote(row['heading'].replace(' ', '-'))})"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)
