import os
import shutil
import sys
from pathlib import Path

from cluster_support import DEFAULT_CASE, completed, write_case
from cluster_support import sonoshape as command
from toy_method import bits

import sonoshape
from sonoshape.presentation.compiling import NOTICE

PROGRAM = """
import importlib, pathlib, sonoshape
from sonoshape.sample import double
for file in pathlib.Path(sonoshape.__file__).parent.rglob("*.py"):
    if "import compiled" in file.read_text():
        importlib.import_module(".".join(file.relative_to(pathlib.Path.cwd()).with_suffix("").parts))
print(double(2.0), double.targetoptions["nogil"], double.targetoptions["fastmath"])
"""
SAMPLE = "from sonoshape.compiled import compiled\n@compiled(fastmath=True)\ndef double(x):\n    return 2 * x\n"


def test_compiled_code_runs_where_no_cache_can_be_written_and_is_cached_where_one_can(tmp_path):
    """Permissions do not bind root, so a file stands wherever a cache's folder would."""
    package, home = tmp_path / "sonoshape", tmp_path / "home"
    shutil.copytree(Path(sonoshape.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "sample.py").write_text(SAMPLE)
    for obstacle in [home, *(file.with_name("__pycache__") for file in package.rglob("__init__.py"))]:
        obstacle.touch()
    environment = {**os.environ, "HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONPATH": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)
    for cached in (False, True):
        done = completed([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment)
        assert done.stdout == "4.0 True True\n", done.stderr
        assert any(tmp_path.rglob("*sample.double*.nbc")) == cached
        if not cached:
            home.unlink()


def output_of(program, folder, cache):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / cache), "PYTHONDONTWRITEBYTECODE": "1"}
    done = completed([sys.executable, "-c", program], cwd=folder, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


CALLEE = """
import numpy as np
from sonoshape.compiled import compiled
TABLE, OFFSET = np.array([{}]), {}
@compiled
def scaled(x):
    return {} * x
"""
CALLERS = """
import callee
from callee import TABLE, scaled
from sonoshape.compiled import compiled
@compiled
def by_table(x): return x + TABLE[0]
@compiled
def by_module(x): return x + callee.OFFSET
@compiled
def by_call(x): return scaled(x)
@compiled
def untouched(x): return -x
"""


def test_an_upgrade_of_another_file_recompiles_what_uses_it_and_nothing_else(tmp_path):
    (tmp_path / "callers.py").write_text(CALLERS)
    program = """
from callers import *
for function in (by_table, by_module, by_call, untouched):
    print(function(1), len(function.stats.cache_hits))
"""
    (tmp_path / "callee.py").write_text(CALLEE.format(1, 2, 4))
    assert output_of(program, tmp_path, "cache") == ["2", "0", "3", "0", "4", "0", "-1", "0"]
    (tmp_path / "callee.py").write_text(CALLEE.format(5, 6, 8))
    assert output_of(program, tmp_path, "cache") == ["6", "0", "7", "0", "8", "0", "-1", "1"]


ORDERS = """
import numpy as np
from sonoshape.compiled import compiled
@compiled
def total(x):
    result = 0.0
    for index in range(len(x)):
        result += x[index]
    return result
@compiled(fastmath=True)
def fast(x, z):
    return total(x), z / z[::-1]
@compiled
def exact(x, z):
    return total(x), z / z[::-1]
x = np.random.default_rng(0).standard_normal(1000)
"""


def test_the_bits_do_not_depend_on_what_was_compiled_before(tmp_path):
    (tmp_path / "orders.py").write_text(ORDERS)
    program = "from orders import *; z = x.view(complex); {}; s, q = exact(x, z); print(s, q.tobytes().hex())"
    alone, second = (output_of(program.format(first), tmp_path, first) for first in ("pass", "fast(x, z)"))
    assert alone == second


def test_a_cold_cache_gives_the_bits_of_a_warm_one(tmp_path):
    case = write_case(tmp_path, case=DEFAULT_CASE + '[source]\nspectrum = "smooth"\n')
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    cold, warm = (command("run", case, "--out", tmp_path / name, env=environment) for name in ("cold", "warm"))
    assert NOTICE in cold.stderr and NOTICE not in warm.stderr
    assert bits(tmp_path / "cold") == bits(tmp_path / "warm")
