"""Write a measured table into docs/benchmarks.md, and say what it was measured on."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine(*packages):
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    processor = named[1] if named else platform.machine()
    return f"Measured on {cores} cores of {processor}, with Python {platform.python_version()}, {versions}."


def publish(name, text):
    """Replace what stands between the page's two markers for `name`."""
    before, start, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    _, end, after = rest.partition(f"<!-- end of {name} -->")
    if not (start and end):
        raise SystemExit(f"{PAGE} lacks the markers for {name!r}")
    PAGE.write_text(f"{before}{start}{text}\n{end}{after}", encoding="utf-8")
