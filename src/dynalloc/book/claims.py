"""Verdicts on the paper's claims, and the table of them in docs/claims.md.

A verdict is recorded by `holds`, `conditional`, `misprint` or `false`, from the `Evidence` of checks just run.
Every verdict needs a proof: of the claim if it holds, else of its correction. All but `holds` also need a
counterexample to the claim as printed, and `holds` admits none. So when a check's outcome changes, the cell raises.
Each notebook ends in `conclude`, which raises if a verdict has been added, dropped or relabelled.

The record is displayed, which stores it in the notebook's outputs, where `table` finds it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from IPython.display import display

from .checks import COUNTEREXAMPLE, IDENTITY, SIGN, CheckError, Evidence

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

PREFACE = """\
# The paper, claim by claim

Every displayed formula and stated result in sections 2 to 4 of Lu, Maguluri, Squillante and Wu, *On Optimal Portfolios
of Dynamic Resource Allocations* (arXiv:1702.07781v1). We read a text conversion of the paper, so a misprint may be our
copy's and not the authors'. One slip often reaches several formulas: the counts are of rows, not of separate mistakes.

`make reproduce` writes this page from the executed notebooks. Edit those, not this.
"""

METHOD = """\
## How the claims are checked

Every row has a proof, of the claim or of its correction: a symbolic identity, or a sign argument from stated
assumptions. Every row that does not hold also has a counterexample in rational arithmetic. Where SymPy checks a fixed
size or only the key step, the row says so and the notebook gives the general argument. Whether a wrong formula is a
misprint or an error of substance is our judgement.

The identities test themselves. Each sub-expression of a verified formula is in turn negated and doubled, and the same
check must reject the result. The checks below rejected {mutants:,} such mutants; one survivor would fail its notebook.

## Notation

The period's index is dropped where one period is meant.

| Symbol | Meaning |
| --- | --- |
| `x`, `u` (`y` for one entity) | Wealth at the start of the period, and the amounts put in entities 1 to n |
| `e`, `P` | The reference entity's gross return, and the other entities' returns less `e` |
| `r₀`, `p₁`, `p₂` | For one entity: the riskless return, and the first two moments of the entity's return |
| `m`, `q`, `M` | `E[P]`, `E[eP]` and `E[PP′]` |
| `D`, `G` | For one entity: `E[P²] = p₂ + r₀² − 2r₀p₁`, and `p₂ − r₀p₁` |
| `c` | `(a/2b) m − q x`, so that `M⁻¹c` is the best allocation without a budget |
| `s`, `δ` | `1′M⁻¹1`, and the excess over the budget, `1′M⁻¹c − x` |
| `d₀`, `d₁` | `(a/2b) 1′M⁻¹m` and `1 + 1′M⁻¹q`, so that `δ = d₀ − d₁x` |
| `J`, `W` | The value function, and what end-of-period wealth `z` is worth: `W(z) = a z − b z² + J_next(z)` |
| `c̃` | The cost of borrowing a unit |
"""

_verdicts: dict[str, str] = {}  # of the notebook that is running, by place in the paper


def holds(where: str, claim: str, *evidence: Evidence, note: str = "") -> None:
    """Record that the claim is true as printed."""
    _record(HOLDS, where, claim, note, evidence)


def conditional(where: str, claim: str, condition: str, *evidence: Evidence) -> None:
    """Record that the claim is proved under `condition`, and refuted without it."""
    _record(CONDITIONAL, where, claim, condition, evidence)


def misprint(where: str, claim: str, correction: str, *evidence: Evidence) -> None:
    """Record that the claim is refuted as printed, and proved with the slip mended."""
    _record(MISPRINT, where, claim, correction, evidence)


def false(where: str, claim: str, correction: str, *evidence: Evidence) -> None:
    """Record that the claim is refuted, and that `correction` is proved in its place."""
    _record(FALSE, where, claim, correction, evidence)


def conclude(*, holds: int = 0, conditional: int = 0, misprint: int = 0, false: int = 0) -> None:
    """Show the notebook's verdicts by kind, and raise unless there are just so many of each."""
    lines = [_line("Verdict", "Claims"), _line("---", "---")]
    expected = dict(zip(MEANINGS, (holds, conditional, misprint, false), strict=True))
    places = {verdict: [where for where, given in _verdicts.items() if given == verdict] for verdict in MEANINGS}
    found = {verdict: len(places[verdict]) for verdict in MEANINGS}
    if found != expected:
        raise CheckError(f"the verdicts have changed: expected {expected}, found {found}")
    lines += [_line(f"{verdict} ({found[verdict]})", "; ".join(places[verdict])) for verdict in found if found[verdict]]
    display({"text/markdown": "\n".join(lines), "text/plain": str(found)}, raw=True)


def _record(verdict: str, where: str, claim: str, correction: str, evidence: Sequence[Evidence]) -> None:
    if not all(isinstance(item, Evidence) for item in evidence):
        raise CheckError(f"{where}: evidence must be the result of a check")
    kinds = {item.kind for item in evidence}
    if not kinds & {IDENTITY, SIGN}:
        raise CheckError(f"{where}: a verdict needs an identity or a sign argument; sample numbers are not a proof")
    if verdict == HOLDS and COUNTEREXAMPLE in kinds:
        raise CheckError(f"{where}: a claim with a counterexample does not hold")
    if verdict != HOLDS and not (COUNTEREXAMPLE in kinds and correction):
        raise CheckError(f"{where}: the verdict '{verdict}' needs a counterexample and a correction")
    _verdicts[where] = verdict
    details: dict[str, list[str]] = {item.kind: [] for item in evidence}
    for item in evidence:
        if item.detail and item.detail not in details[item.kind]:
            details[item.kind].append(item.detail)
    checks = "; ".join(f"{kind} ({'; '.join(texts)})" if texts else kind for kind, texts in details.items())
    mutants = sum(item.mutants for item in evidence)
    row = dict(where=where, claim=claim, verdict=verdict, correction=correction, checks=checks, mutants=mutants)
    tested = f" Mutants rejected: {mutants}." if mutants else ""
    text = f"> **{where}: {verdict}.** {claim}" + (f"\n>\n> {correction}" if correction else "")
    text += f"\n>\n> Checked by {checks}.{tested}"
    display({MIME: row, "text/markdown": text, "text/plain": f"{where}: {verdict}"}, raw=True)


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
                yield {**row, "title": headings[0], "heading": headings[-1]}


def table(notebooks: Mapping[str, NotebookNode]) -> str:
    """Render docs/claims.md from executed notebooks, keyed by name without the extension."""
    chapters = {name: rows for name in sorted(notebooks) if (rows := list(records(notebooks[name])))}
    everything = [row for rows in chapters.values() for row in rows]
    if repeated := [where for where, count in Counter(row["where"] for row in everything).items() if count > 1]:
        raise ValueError(f"more than one verdict on: {', '.join(repeated)}")
    counts = Counter(row["verdict"] for row in everything)
    lines = [PREFACE, _line("Verdict", "Rows", "Meaning"), _line("---", "---:", "---")]
    lines += [_line(verdict, str(counts[verdict]), meaning) for verdict, meaning in MEANINGS.items()]
    lines += [_line("all", str(len(everything)), ""), "", METHOD.format(mutants=sum(r["mutants"] for r in everything))]
    for name, rows in chapters.items():
        lines += [f"## {rows[0]['title']}", "", _line("Where", "Claim", "Verdict", "Correction or note", "Check")]
        lines.append(_line(*["---"] * 5))
        for row in rows:
            link = f"[{row['heading']}](../notebooks/{name}.ipynb#{quote(row['heading'].replace(' ', '-'))})"
            verdict = row["verdict"] if row["verdict"] == HOLDS else f"**{row['verdict']}**"
            lines.append(_line(row["where"], row["claim"], verdict, row["correction"], f"{link}: {row['checks']}"))
        lines.append("")
    return "\n".join(lines)


def _line(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
