"""Verdicts on the paper's claims, and the page of them, docs/claims.md.

A verdict is recorded by `holds`, `conditional`, `misprint` or `false`, from the `Evidence` of checks just run, and
raises unless that evidence bears it out. All but `holds` name their root among the `ERRATA`, which fixes the verdict.
The record is displayed, which stores it in the notebook's outputs, where `table` finds it.
"""

from __future__ import annotations

import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from IPython.display import display

from .checks import COUNTEREXAMPLE, EXAMPLE, IDENTITY, PROSE, SIGN, CheckError, Evidence

if TYPE_CHECKING:
    from nbformat import NotebookNode

MIME = "application/vnd.dynalloc.claim+json"
HOLDS, CONDITIONAL, MISPRINT, FALSE = "holds", "holds under a condition", "misprint", "false"
MEANINGS = {
    HOLDS: "True as printed. A note gives the reading where the wording leaves a choice.",
    CONDITIONAL: "True under a condition that the paper omits, and not without it.",
    MISPRINT: "Wrong as printed, but the derivation is sound: mending a symbol, an index or a term restores it.",
    FALSE: "An error of substance: the correct statement is a different one.",
}
ERRATA = tomllib.loads((files(__package__) / "errata.toml").read_text(encoding="utf-8"))
# The page's own text stands before and after the lists of errors.
PREFACE, METHOD = (files(__package__) / "claims.txt").read_text(encoding="utf-8").split("{errata}\n")
_SECTIONS = {FALSE: "Errors of substance", MISPRINT: "Misprints", CONDITIONAL: "Omitted conditions"}
_AND = r",\quad "  # between the formulas of one row
_WIDEST = 100  # characters of LaTeX that fit a table's cell; a longer formula is left to its notebook

_verdicts: dict[str, dict[str, Any]] = {}  # of the notebook that is running, by place in the paper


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


def conclude(*, holds: int = 0, conditional: int = 0, misprint: int = 0, false: int = 0) -> None:
    """Show the notebook's verdicts by kind, and raise unless there are just so many of each.

    The plain text has every row's words and witnesses, so that nbval notices when one differs from the stored one.
    """
    expected = dict(zip(MEANINGS, (holds, conditional, misprint, false), strict=True))
    places = {kind: [where for where, row in _verdicts.items() if row["verdict"] == kind] for kind in MEANINGS}
    if (found := {kind: len(places[kind]) for kind in MEANINGS}) != expected:
        raise CheckError(f"the verdicts have changed: expected {expected}, found {found}")
    summary = _table(["Verdict", "Claims"], ([kind, _literal("; ".join(at))] for kind, at in places.items() if at))
    plain = "\n".join(" ".join(row.values()) for row in _verdicts.values())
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

    printed, proved = _statements(against), _statements(item for item in evidence if item not in against)
    checks = "; ".join(dict.fromkeys(map(_carrier, evidence)))
    row = dict(where=where, claim=claim, verdict=verdict, correction=correction, checks=checks, root=root)
    _verdicts[where] = row = row | {"formula": _AND.join(printed or proved)}
    lines = [f"**{_literal(where)}: {verdict}.** {claim}", *(rf"Claimed: $\displaystyle {text}$" for text in printed)]
    lines += [correction] * bool(correction) + [rf"Proved: $\displaystyle {text}$" for text in proved]
    lines.append(f"*Carried by* {checks}.")
    text = "\n>\n".join(f"> {line}" for line in lines)
    display({MIME: row, "text/markdown": text, "text/plain": f"{where}: {verdict}"}, raw=True)


def _literal(text: str) -> str:
    """A place such as "3.1, y*", whose asterisk Markdown would take for emphasis."""
    return text.replace("*", r"\*")


def _statements(evidence: Iterable[Evidence]) -> list[str]:
    """With no asterisk, which Markdown could take for emphasis."""
    return list(dict.fromkeys(item.statement.replace("*", r"{\ast}") for item in evidence if item.statement))


def _carrier(item: Evidence) -> str:
    if item.kind in (IDENTITY, SIGN):
        return f"SymPy at a fixed size ({item.detail})" if item.detail else "SymPy for all values"
    witness = item.detail.replace("*", r"{\ast}")
    return {COUNTEREXAMPLE: f"an exact counterexample: {witness}", EXAMPLE: "exact examples"}.get(item.kind, item.kind)


def records(notebook: NotebookNode) -> Iterator[dict[str, Any]]:
    """Yield the verdicts in an executed notebook, each with the notebook's title and the heading it stands under."""
    headings: list[str] = []
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            headings += [line.lstrip("# ") for line in cell["source"].splitlines() if line.startswith("#")]
        for output in cell.get("outputs", ()):
            if row := output.get("data", {}).get(MIME):
                if not headings:
                    raise ValueError(f"the verdict on {row['where']} stands under no heading, so it cannot be linked")
                yield {"root": "", "formula": "", **row, "title": headings[0], "heading": headings[-1]}


def table(notebooks: Mapping[str, NotebookNode]) -> str:
    """Render docs/claims.md from executed notebooks, keyed by name without the extension."""
    rows = [row | {"notebook": name} for name in sorted(notebooks) for row in records(notebooks[name])]
    if repeated := [where for where, count in Counter(row["where"] for row in rows).items() if count > 1]:
        raise ValueError(f"more than one verdict on: {', '.join(repeated)}")
    parts = [PREFACE.strip()]
    for verdict, heading in _SECTIONS.items():
        errors = [
            [error["title"], error["root"], error["correction"], "; ".join(_link(row, row["where"]) for row in hit)]
            for root, error in ERRATA.items()
            if error["verdict"] == verdict and (hit := [row for row in rows if row["root"] == root])
        ]
        columns = ["Statement", "Root", "True"] if verdict == CONDITIONAL else ["Error", "Root", "Correction"]
        parts += [f"## {heading}", _table([*columns, "Rows that follow"], errors)]

    counts = [[kind, str(sum(row["verdict"] == kind for row in rows)), meaning] for kind, meaning in MEANINGS.items()]
    parts += ["## The rows, counted", _table(["Verdict", "Rows", "Meaning"], [*counts, ["all", str(len(rows)), ""]])]
    parts.append(METHOD.strip())
    for name, title in {row["notebook"]: row["title"] for row in rows}.items():
        lines = [_cells(row) for row in rows if row["notebook"] == name]
        parts += [f"## {title}", _table(["Claim", "Verdict", "Carried by, and where"], lines)]
    return "\n\n".join(parts) + "\n"


def _cells(row: Mapping[str, Any]) -> list[str]:
    formulas = [f"${text}$" for text in row["formula"].split(_AND) if 0 < len(text) <= _WIDEST]
    claim = f"**{_literal(row['where'])}.** {row['claim']} {', '.join(formulas)}".strip()
    verdict = f"**{row['verdict'].capitalize()}.** {row['correction']}".strip()
    link = _link(row, f"{row['notebook'].split('_')[0]}, “{row['heading']}”")
    return [claim, verdict, f"{row['checks'][:1].upper()}{row['checks'][1:]}. Notebook {link}"]


def _link(row: Mapping[str, Any], text: str) -> str:
    return f"[{_literal(text)}](../notebooks/{row['notebook']}.ipynb#{quote(row['heading'].replace(' ', '-'))})"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)
