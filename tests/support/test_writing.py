"""Several files are replaced together, or not at all."""

import os

import pytest

from dynalloc.support.writing import write_files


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
    with pytest.raises(type(failure)):
        write_files({tmp_path / name: b"new" for name in "abcd"})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == old


def test_replacing_leaves_no_copies(tmp_path):
    for content in (b"old", b"new"):
        write_files(files := {tmp_path / name: content for name in "ab"})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files
