"""Released import paths whose modules have moved. Each stays another name for its module, in imports and in pickles."""

from __future__ import annotations

import sys
from importlib.abc import InspectLoader, MetaPathFinder
from importlib.machinery import ModuleSpec

_FOLDERS = {
    "model": "holdings inputs limits measures moments objectives problem scenarios schedule shares shrinkage",
    "plans": "archive cautions distribution evaluation plan plots policy rules solution storage style",
    "solver": "frontier",
    "book": "reproduce",
    "support": "tasks unpacking writing",
}
MOVED = {
    f"dynalloc.{name}": f"dynalloc.{folder}.{name}" for folder, names in _FOLDERS.items() for name in names.split()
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
