"""The cache of compiled kernels."""

import shutil
import subprocess
import sys
from pathlib import Path

import dynalloc


def test_a_kernel_is_not_taken_from_the_cache_once_a_routine_in_another_file_has_changed(tmp_path):
    package = tmp_path / "dynalloc"
    shutil.copytree(Path(dynalloc.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))

    def index():
        code = "from dynalloc.solver.passes import follow_chain; print(follow_chain._cache._cache_file._index_path)"
        return subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True).stdout

    before = index()
    assert index() == before
    with open(package / "solver" / "passes" / "records.py", "a") as source:
        source.write("# changed\n")
    assert index() != before
