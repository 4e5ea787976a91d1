import os
import shutil
import sys
from pathlib import Path

from cluster_support import completed

import sonoshape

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
        assert any(tmp_path.rglob("sample.double*.nbi")) == cached
        if not cached:
            home.unlink()
