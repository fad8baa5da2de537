"""Whatever happens to the kernel cache costs a compilation, and nothing more."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

KERNEL = """
from xemos.core.vector.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""
COMPILED, REUSED = "42 0", "42 1"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "job.py").write_text(KERNEL)

    def start(first="pass", **variables):
        variables |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", f"{first}; import job"],
            cwd=tmp_path,
            env={**os.environ, **variables},
            capture_output=True,
            text=True,
        )
        return (done.stdout + done.stderr).strip()

    return start


def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path):
    assert run() == COMPILED
    (path,) = (tmp_path / "cache").rglob("*.nbc")
    whole = path.read_bytes()
    half = len(whole) // 2
    for damaged in b"", whole[:half], whole[:half].ljust(len(whole), b"\0"):
        path.write_bytes(damaged)
        assert run() == COMPILED
    assert run() == REUSED


def test_a_full_cache_keeps_no_part_of_a_file(run, tmp_path):
    assert run("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (512, 512))") == COMPILED
    assert [path for path in (tmp_path / "cache").rglob("*") if path.is_file()] == []


def test_the_cache_follows_the_target_and_not_the_host(run):
    elsewhere = "import llvmlite.binding as b; b.get_host_cpu_name = lambda: 'another'"
    assert run(NUMBA_CPU_NAME="generic") == COMPILED
    assert run(elsewhere, NUMBA_CPU_NAME="generic") == REUSED
    assert run() == COMPILED


def test_disabling_the_compiler_is_named_as_the_trouble(run):
    assert run(NUMBA_DISABLE_JIT="1").endswith("Unset the variable NUMBA_DISABLE_JIT.")
