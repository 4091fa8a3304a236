"""The cache of compiled kernels. Each test works on a copy of the package, in new processes."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dynalloc

TINY = """
from dynalloc.solver.kernels.compiling import kernel, routine

@routine
def add(x, y):
    return x + y

@kernel
def double(x):
    return add(x, x)
"""
DOUBLE = "from tiny import double; print(double(21), 'loaded' if double.stats.cache_hits else 'compiled')"
CHANCE = """
import dynalloc as da
print(da.solve(da.Problem(da.Scenarios([[1.3, 1.0], [0.85, 1.0]]), 1), da.Chance(1.2)).objective)
"""
CTRL_C = """
import signal
from llvmlite.binding import ExecutionEngine
from tiny import double

def press_once(engine, module, find=ExecutionEngine._find_module_ptr):  # LLVM's callbacks begin here
    ExecutionEngine._find_module_ptr = find
    signal.raise_signal(signal.SIGINT)
    return find(engine, module)

signal.signal(signal.SIGINT, signal.default_int_handler)
ExecutionEngine._find_module_ptr = press_once
try:
    double(21)
except KeyboardInterrupt:
    print("interrupted")
print(double(21), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
NO_PROCESSES = """
import sys
import scipy.linalg  # under NumPy 2.0 this import runs lscpu
STARTS = "subprocess.Popen", "os.fork", "os.posix_spawn", "os.exec", "os.spawn", "os.system"
sys.addaudithook(lambda event, details: event in STARTS and print("started", details))
"""


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(Path(dynalloc.__file__).parent, tmp_path / "dynalloc", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "tiny.py").write_text(TINY)
    return tmp_path


def start(folder, code, prefix=()):
    """Start Python in `folder`, which is its home too."""
    kept = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    options = {"cwd": folder, "env": kept | {"HOME": str(folder)}, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([*prefix, sys.executable, "-c", code], **options)


def printed(process):
    words = process.communicate()[0].split()
    assert process.returncode == 0
    return words


def test_a_kernel_is_not_taken_from_the_cache_once_a_routine_in_another_file_has_changed(folder):
    assert printed(start(folder, DOUBLE)) == ["42", "compiled"]
    assert printed(start(folder, DOUBLE)) == ["42", "loaded"]
    with open(folder / "dynalloc" / "solver" / "kernels" / "layout.py", "a") as source:
        source.write("# changed\n")
    assert printed(start(folder, DOUBLE)) == ["42", "compiled"]


@pytest.mark.skipif(os.name != "posix", reason="it denies writing by POSIX permissions")
def test_kernels_run_with_the_package_and_the_home_folder_read_only(folder):
    prefix = []
    if os.geteuid() == 0:
        prefix = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
        if not shutil.which("setpriv") or subprocess.run([*prefix, "true"]).returncode:
            pytest.skip("root writes everywhere, and cannot give that up here")
    paths = {folder, *folder.rglob("*")}
    for path in paths:
        path.chmod(0o555)
    try:
        assert printed(start(folder, DOUBLE + CHANCE, prefix)) == ["42", "compiled", "0.5"]
        assert {folder, *folder.rglob("*")} == paths
    finally:
        for path in paths:
            path.chmod(0o755)


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 0.5), ("nbc", 0.5)])
def test_a_truncated_index_or_data_file_is_rebuilt(folder, suffix, kept):
    printed(start(folder, DOUBLE))
    (path,) = folder.rglob(f"*.{suffix}")
    os.truncate(path, int(kept * path.stat().st_size))
    assert printed(start(folder, DOUBLE)) == ["42", "compiled"]
    assert printed(start(folder, DOUBLE)) == ["42", "loaded"]


@pytest.mark.parametrize(("suffix", "mark"), [("nbi", b"numba"), ("nbc", b"\x7fELF")])
def test_a_zeroed_block_in_the_index_or_the_machine_code_is_rebuilt(folder, suffix, mark):
    """The machine code's block spares the ELF header, so it would still load."""
    printed(start(folder, DOUBLE))
    (path,) = folder.rglob(f"*.{suffix}")
    data = bytearray(path.read_bytes())
    first = max(data.find(mark), 0) + 64
    data[first : first + 256] = bytes(256)
    path.write_bytes(data)
    assert printed(start(folder, DOUBLE)) == ["42", "compiled"]
    assert printed(start(folder, DOUBLE)) == ["42", "loaded"]


@pytest.mark.parametrize(
    "loss",
    [
        "del numba.core.caching.FunctionCache",
        "del numba.core.caching.Cache._load_overload, numba.core.caching.Cache.flush",
        "del numba.core.caching.IndexDataCacheFile.save",
        "[delattr(each, '_nrt') for each in numba.core.cpu.CPUTargetOptions.__mro__ if '_nrt' in vars(each)]",
    ],
)
def test_kernels_run_without_a_private_name_of_numba(folder, loss):
    """Numba's own modules take the name first."""
    assert printed(start(folder, f"import numba.experimental.function_type\n{loss}\n{DOUBLE}")) == ["42", "compiled"]


@pytest.mark.parametrize("cached", [False, True])
def test_ctrl_c_in_a_callback_from_llvm_is_not_lost(folder, cached):
    if cached:
        printed(start(folder, DOUBLE))
    assert printed(start(folder, CTRL_C)) == ["interrupted", "42", "True"]


def test_several_first_runs_at_once_start_no_process_and_leave_a_sound_cache(folder):
    processes = [start(folder, NO_PROCESSES + DOUBLE) for _ in range(3)]
    assert all(printed(process) in (["42", "compiled"], ["42", "loaded"]) for process in processes)
    assert printed(start(folder, DOUBLE)) == ["42", "loaded"]


def test_no_other_module_uses_numba_and_so_its_unguarded_cache():
    paths = Path(dynalloc.__file__).parent.rglob("*.py")
    users = {path.name for path in paths if re.search(rb"(import|from) numba", path.read_bytes())}
    assert users == {"compiling.py", "cache.py"}
