"""What the commands print: text for people, and JSON for scripts."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from ..plan import Plan
from .request import Request


def describe(request: Request) -> str:
    """What was read, how long a period is, and what will be solved."""
    returns, problem = request.returns, request.problem
    scenarios, index = problem.scenarios[0], returns.index
    dates = f", {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}" if isinstance(index, pd.DatetimeIndex) else ""
    odds = "equally likely" if np.ptp(scenarios.probabilities) == 0 else "with their odds"
    length = request.period or "row of the file, whose length it does not say"
    rules = ["long only" if problem.long_only else "shorting allowed"]
    rules.append("no borrowing" if problem.borrow_cost is None else "borrowing allowed")
    rules += ["with inflows"] * bool(problem.inflow.any()) + ["with limits on shares"] * (
        problem.max_weight is not None
    )
    estimates = pd.DataFrame(
        {"mean return": scenarios.mean - 1, "std": np.sqrt(np.diag(scenarios.covariance))},
        [_printable(name) for name in problem.names],
    )
    files = ", ".join(_printable(path.name) for path in request.files)
    lines = [
        f"Read {len(returns)} rows of returns from {files}{dates}.",
        f"A period is {length if length[0].isdigit() else f'one {length}'}. The rows are its outcomes, {odds}.",
        "",
        estimates.to_string(float_format="{:.2%}".format, col_space=8),
        "",
        f"Horizon {problem.horizon}, wealth {problem.wealth:,.10g}, {', '.join(rules)}. "
        f"Unallocated money is held in {problem.names[-1]!r}.",
    ]
    return "\n".join(lines)


def allocation(plan: Plan, period: int, wealth: float) -> pd.DataFrame:
    """Each entity's amount, and its share unless there is no wealth to share."""
    table = plan.allocate(period, wealth).rename_axis("entity").to_frame("amount")
    return table.assign(share=table["amount"] / wealth) if wealth > 0 else table


def holdings(plan: Plan, period: int, wealth: float) -> str:
    """What to hold, as text."""
    table = allocation(plan, period, wealth).set_axis([_printable(name) for name in plan.problem.names])
    money = _money(abs(wealth) or plan.problem.money)
    text = table.to_string(formatters={"amount": money, "share": "{:z.1%}".format}, col_space=8)
    return f"Hold in period {period} of {plan.problem.horizon}, with wealth {wealth:,.10g}:\n\n{text}"


def outlook(plan: Plan) -> str:
    """The summary of a plan under variance caps, with the caps as standard deviations, as they were given."""
    summary, money = plan.summary(), _money(plan.problem.money)
    table = summary[["mean", "std"]].assign(cap=np.sqrt(summary["cap"])).map(money).rename(columns={"cap": "max std"})
    table["binds"] = summary["binds"].map({True: "yes", False: "no"})
    table["shadow price"] = summary["shadow_price"].map("{:.3g}".format)
    if "borrowing" in summary:
        table["borrowing"] = summary["borrowing"].map(money)
    proof = "" if plan.bound is None else f" No plan can exceed {money(plan.bound)} (gap {plan.gap:.1e})."
    less = ", less borrowing costs" if "borrowing" in summary else ""
    verdict = f"Objective {money(plan.objective)}: the weighted sum of the means{less}.{proof}"
    text = table.reset_index().to_string(index=False, col_space=8)
    return "\n".join(["Wealth at the end of each period:", "", text, "", verdict, *plan.notes])


def holdings_record(plan: Plan, period: int, wealth: float) -> dict[str, Any]:
    """What to hold, for JSON."""
    amounts = {str(name): amount for name, amount in plan.allocate(period, wealth).items()}
    return {"period": period, "wealth": wealth, "allocation": amounts}


def plan_record(request: Request, plan: Plan, warnings: list[str]) -> dict[str, Any]:
    """What was read and the plan, for JSON."""
    index = request.returns.index
    ends = [f"{day:%Y-%m-%d}" for day in index[[0, -1]]] if isinstance(index, pd.DatetimeIndex) else None
    read = {"files": list(map(str, request.files)), "rows": len(index), "columns": list(request.returns)}
    return {
        "read": read | {"dates": ends, "period_length": request.period},
        "horizon": plan.problem.horizon,
        **holdings_record(plan, 1, plan.problem.wealth),
        "objective": plan.objective,
        "bound": plan.bound,
        "gap": plan.gap,
        "summary": plan.summary().reset_index().to_dict("records"),
        "warnings": [*warnings, *plan.notes],
    }


def to_json(record: dict[str, Any]) -> str:
    """Strict JSON, which has no infinity: an absent cap, or the price of a cap of zero, is null."""
    return json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: None), indent=2)


def _money(scale: float) -> Any:
    """A format that shows amounts of about `scale` to five digits, and to at least two decimals."""
    return f"{{:z,.{max(2, 4 - math.floor(math.log10(scale)))}f}}".format


def _printable(name: object) -> str:
    """A name with its control characters, which a terminal would obey, spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(name))
