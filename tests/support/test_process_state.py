"""What only a new process can show. Those that edit source run on a copy of the package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import isac_gym
from isac_gym.support.parallel import local_executor

KERNEL = """
from isac_gym.support.compiled import kernel
from isac_gym.support.inner import factor
@kernel
def outer(): return factor()
"""
FORMULA = "from isac_gym.support.compiled import formula\n@formula\ndef factor(): return {}\n"


def python(code, folder=None, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def support(tmp_path):
    (tmp_path / "isac_gym").mkdir()
    (tmp_path / "isac_gym" / "__init__.py").touch()
    source = Path(isac_gym.__file__).with_name("support")
    return shutil.copytree(source, tmp_path / "isac_gym" / "support", ignore=shutil.ignore_patterns("__pycache__"))


def test_source_edited_after_import_gets_a_digest_of_its_own(support, tmp_path):
    show = "import isac_gym.support.files as files; {}; print(files.code_digest())"
    before = python(show.format("pass"), tmp_path)
    assert python(show.format("pass"), tmp_path) == before
    during = python(show.format("open('isac_gym/support/text.py', 'a').write('#')"), tmp_path)
    after = python(show.format("pass"), tmp_path)
    assert len({*before, *during, *after}) == 3


@pytest.mark.slow
def test_an_upgrade_in_an_unwritable_folder_recompiles(support, tmp_path):
    (support / "__pycache__").touch()  # stops root too
    (support / "outer.py").write_text(KERNEL)
    code = "from isac_gym.support.outer import outer; print(outer(), len(outer.stats.cache_hits))"
    for factor, cache_hits in ("10", "11", "20"):
        (support / "inner.py").write_text(FORMULA.format(factor))
        assert python(code, tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache")) == [factor, cache_hits]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("imports", "edited"),
    [
        ("from isac_gym.support.numbers import FACTOR", "isac_gym/support/numbers.py"),
        ("import isac_gym.support.numbers as numbers; FACTOR = numbers.FACTOR", "isac_gym/support/numbers.py"),
        (
            "if True:\n    from . import (  # (relative)\n        numbers as n,\n    )\nFACTOR = n.FACTOR",
            "isac_gym/support/numbers.py",
        ),
        ("from isac_gym.support.passing_on import *", "mine.py"),
    ],
)
def test_an_edit_to_a_constant_that_a_kernel_reads_recompiles(support, tmp_path, imports, edited):
    (support / "outer.py").write_text(KERNEL)
    (support / "inner.py").write_text(f"{imports}\n{FORMULA.format('FACTOR')}")
    (support / "passing_on.py").write_text("from mine import FACTOR")
    code = "from isac_gym.support.outer import outer; print(outer(), len(outer.stats.cache_hits))"
    for factor, cache_hits in (("1", "0"), ("22", "0"), ("22", "1")):
        (tmp_path / edited).write_text(f"FACTOR = {factor}")
        (support / "unrelated.py").write_text(f"hits = {cache_hits}")
        assert python(code, tmp_path) == [factor, cache_hits]


@pytest.mark.slow
def test_every_kernel_gives_its_figures_as_plain_python_too(tmp_path):
    tour = [sys.executable, "-W", "error::RuntimeWarning", Path(__file__).with_name("tour_of_kernels.py"), tmp_path]
    figures = []
    for disabled in "01":
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled, "ISAC_GYM_CACHE": "off"}
        done = subprocess.run(tour, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        figures.append(json.loads(done.stdout))
    compiled, interpreted = figures
    assert not any(isinstance(values, str) for values in compiled.values())
    assert interpreted == {name: pytest.approx(values, rel=1e-5) for name, values in compiled.items()}


@pytest.mark.slow
def test_compiling_is_announced_once_for_a_program_and_its_workers_and_never_when_cached(support, tmp_path):
    (support / "outer.py").write_text(KERNEL + "@kernel\ndef second(): return 2\n@kernel\ndef in_worker(): return 3\n")
    (support / "inner.py").write_text(FORMULA.format(1))
    code = """
from isac_gym.support.outer import outer, second
from isac_gym.support.parallel import local_executor
def work():
    from isac_gym.support.outer import in_worker
    return in_worker()
with local_executor(2) as workers:
    print(outer(), second(), workers.submit(work).result())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    cold, warm = (
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert cold.stdout == warm.stdout == "1 2 3\n", cold.stderr
    assert len(list((tmp_path / "kernels").rglob("*in_worker*.nbc"))) == 1
    assert (cold.stderr.count("compiling its kernels"), cold.stderr.count("only once"), warm.stderr) == (1, 1, "")


SHARED_COMPILING = """
import sys, time
sys.path[0] = {package!r}
from pathlib import Path
from isac_gym.support import first_start
from isac_gym.support.outer import outer, second
first_start.usable_cores = lambda: 2
sys.executable = {executable}
with first_start.compiling_alongside("isac_gym.support.outer:second"):
    with first_start.compiling_alongside(None):
        pass
    print(outer())
    if process := first_start._listener.process:
        process.wait()
print(second(), len(second.stats.cache_hits))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("executable", "cache_hits"), [("sys.executable", "1"), ("'missing'", "0"), ("None", "0")])
def test_a_second_process_compiles_if_it_can_and_ignores_the_working_folder(support, tmp_path, executable, cache_hits):
    (support / "outer.py").write_text(KERNEL + "@kernel\ndef second(): return 2\n")
    (support / "inner.py").write_text(FORMULA.format(1))
    (folder := tmp_path / "working").mkdir()
    (folder / "pkgutil.py").write_text("open('ran', 'w')")
    code = SHARED_COMPILING.format(package=str(tmp_path), executable=executable)
    assert python(code, folder, NUMBA_CACHE_DIR=str(tmp_path / "kernels")) == ["1", "2", cache_hits]
    assert not (folder / "ran").exists()


@pytest.mark.slow
def test_torch_is_seeded_by_whoever_imports_it_first():
    code = """
from isac_gym.support.seeding import seeded_globals
for _ in range(2):
    with seeded_globals(3):
        import torch
        print(torch.rand(1).item())
"""
    first, second = python(code)
    assert first == second


def test_a_worker_follows_its_parent_where_getppid_never_changes():
    code = """
import os, subprocess, sys, time
from isac_gym.support.parallel import follow_parent
parent = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
os.getppid = lambda: parent.pid
follow_parent(parent.pid)
print("following", flush=True)
parent.kill()
time.sleep(60)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (1, "following\n", "")


def test_a_worker_that_loads_libraries_after_its_first_task_is_not_taken_to_leak():
    def grow(megabytes):
        from loky import process_executor

        process_executor._MEMORY_LEAK_CHECK_DELAY = 0
        vars(sys).setdefault("loaded", []).append(b"." * (megabytes * 10**6))
        return os.getpid()

    with local_executor(2) as workers:
        workers._max_workers = 1
        assert len({workers.submit(grow, megabytes).result() for megabytes in (0, 350, 0, 0)}) == 1
