"""Released import paths and names that have moved. Each still works, in imports and in pickles."""

from __future__ import annotations

import sys
from importlib.abc import InspectLoader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name

_FOLDERS = {
    "model": "holdings inputs limits measures moments objectives problem scenarios schedule shares shrinkage",
    "plans": "cautions distribution evaluation plan plots policy rules storage style",
    "solver": "frontier",
    "book": "reproduce",
    "support": "tasks unpacking writing",
}
MOVED = {
    f"dynalloc.{name}": f"dynalloc.{folder}.{name}" for folder, names in _FOLDERS.items() for name in names.split()
}
MOVED |= {"dynalloc.archive": "dynalloc.plans.storage", "dynalloc.solution": "dynalloc.plans.plan"}

# A released name that its module neither defines nor imports, and what it stands for. `import dynalloc` loads them all.
RENAMED = {
    "baselines.mixes:PATHS": "baselines.scoring:PATHS",
    "baselines.search:ROUND_OFF": "model.inputs:ROUND_OFF",
    "baselines.search:labelled": "plans.tables:labelled",
    "history.ratio:ROUND_OFF": "model.measures:NO_VARIANCE",
    "plans.plan:Solution": "plans.plan:Plan",
    "plans.plan:next_wealth": "plans.paths:next_wealth",
    "plans.policy:make_feasible": "plans.repairs:make_feasible",
    "plans.policy:within_limits": "plans.repairs:within_limits",
}

# What an old path runs: the new module as a script, under `python -m`, and otherwise an import that takes its place.
_FORWARD = """
import importlib, runpy, sys
if __name__ == "__main__":
    runpy.run_module({new!r}, run_name="__main__")
else:
    sys.modules[__name__] = importlib.import_module({new!r})
"""


class _OldPaths(MetaPathFinder, InspectLoader):
    """Imports a moved module when its old path is first asked for, so that matplotlib is not loaded before then."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def get_source(self, name: str) -> str:
        return _FORWARD.format(new=MOVED[name])


def keep_old_paths(namespace: dict[str, object]) -> None:
    """Make the old paths importable, and those already loaded attributes of the package, whose `namespace` this is."""
    sys.meta_path.append(_OldPaths())
    for old, new in MOVED.items():
        if module := sys.modules.get(new):
            sys.modules[old] = module  # an import would put the module `frontier` in place of the function
            namespace.setdefault(old.removeprefix("dynalloc."), module)
    for old, new in RENAMED.items():
        path, name = old.split(":")
        setattr(sys.modules[f"dynalloc.{path}"], name, resolve_name(f"dynalloc.{new}"))
