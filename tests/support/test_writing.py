"""Several files are replaced together, or not at all."""

import os
import subprocess
import sys

import pytest

from dynalloc.support.writing import write_files, write_output


@pytest.mark.parametrize("failure", [PermissionError(13, "Permission denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing", [{1}, {2}, {3}, {4}, range(4, 99)])
def test_a_failed_rename_leaves_the_old_files_and_nothing_else(tmp_path, monkeypatch, failure, failing):
    old = {tmp_path / name: name.encode() for name in "acd"}
    write_files(old)
    replace, calls = os.replace, []

    def unreliable(*paths):
        calls.append(paths)
        if len(calls) in failing:
            raise failure if len(calls) == min(failing) else OSError(5, "Input/output error")
        replace(*paths)

    monkeypatch.setattr(os, "replace", unreliable)
    monkeypatch.setattr(os, "rename", unreliable)
    with pytest.raises(type(failure)):
        write_files({tmp_path / name: b"new" for name in "abcd"})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == old


def test_replacing_leaves_no_copies(tmp_path):
    for content in (b"old", b"new"):
        write_files(files := {tmp_path / name: content for name in "ab"})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files


def test_the_next_run_clears_what_a_killed_one_left_and_nothing_else(tmp_path):
    write_files(others := {tmp_path / name: b"mine" for name in (".notes.tmp", "a.old")})
    write_output(files := {tmp_path / name: b"old" for name in "ab"})
    script = """
import os, sys, pathlib
from dynalloc.support.writing import write_output
os.replace = lambda *_: os._exit(9)
write_output({pathlib.Path(sys.argv[1], name): b"new" for name in "ab"})
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == 9
    assert len(list(tmp_path.iterdir())) == 8
    write_output(files)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == others | files
