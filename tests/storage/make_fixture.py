"""Keep a small store of today's format, for every later version to open and resume.

    PYTHONPATH=tests python tests/storage/make_fixture.py METHOD

A fixture of a released format is never made again: it is the evidence of what that release wrote.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from cluster_support import write_case

from sonoshape.execution.run import start
from sonoshape.inputs.case import load_case
from sonoshape.storage.layout import FORMAT_VERSION


def make_fixture(method):
    """Two iterations on the field of a disc, so that it has every group and can be extended."""
    archive = Path(__file__).with_name("fixtures") / f"format{FORMAT_VERSION}-{method}"
    if archive.with_suffix(".zip").exists():
        sys.exit(f"{archive}.zip exists.")
    settings = {"method.name": method, "method.iterations": 2, "checkpoint.keep": 1, "result.pixels": 512}
    with tempfile.TemporaryDirectory() as folder:
        start(load_case(write_case(Path(folder)), settings), Path(folder, "run.zarr"))
        shutil.make_archive(str(archive), "zip", Path(folder, "run.zarr"))


if __name__ == "__main__":
    make_fixture(sys.argv[1])
