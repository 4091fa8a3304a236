"""The checks behind the verdicts can fail, and the documents say what the notebooks found."""

import re
from pathlib import Path

import nbformat
import pytest
import sympy as sp

from dynalloc.book import checks, claims

ROOT = Path(__file__).parents[1]
x, y = sp.symbols("x y", real=True)
PROOF, REFUTATION = checks.identity(x * (x + y), x**2 + x * y), checks.counterexample(1, "==", 2)


@pytest.mark.parametrize(
    "attempt, cause",
    [
        (lambda: checks.identity((x - y) ** 2, x**2 + 2 * x * y + y**2), "is wrong"),
        (lambda: checks.satisfies(x + y, lambda guess: guess**2 - (x + y) ** 2), "too weak"),
        (lambda: checks.identity(0.5 * x, x / 2), "floating-point"),
        (lambda: checks.positive(x**2), "not positive"),
        (lambda: checks.counterexample(x, "<", 2, {x: 1}), "not a counterexample"),
        (lambda: claims.holds("here", "claim", checks.example(1, "<", 2)), "not a proof"),
        (lambda: claims.holds("here", "claim", PROOF, REFUTATION), "does not hold"),
        (lambda: claims.false("here", "claim", "correction", PROOF), "needs a counterexample"),
        (lambda: claims.conclude(holds=999), "verdicts have changed"),
    ],
)
def test_a_wrong_check_or_verdict_fails(attempt, cause):
    with pytest.raises(checks.CheckError, match=cause):
        attempt()


def test_the_table_of_claims_is_that_of_the_stored_notebooks():
    notebooks = {path.stem: nbformat.read(path, 4) for path in sorted(ROOT.glob("notebooks/*.ipynb"))}
    assert (ROOT / "docs/claims.md").read_text(encoding="utf-8") == claims.table(notebooks)


def test_the_readme_gives_the_table_s_counts():
    table, readme = ((ROOT / name).read_text(encoding="utf-8") for name in ("docs/claims.md", "README.md"))
    counts = dict(re.findall(r"^\| (holds|holds under a condition|misprint|false|all) \| (\d+) \|", table, re.M))
    sentence = "Of {all} claims, {holds} hold, {holds under a condition} hold under a condition that the paper omits, "
    sentence += "{misprint} are misprints and {false} are false."
    assert sentence.format_map(counts) in " ".join(readme.split())
