"""Follows docs/architecture.md to the letter, in a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sonoshape

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
STEP = re.compile(r"In\s+`([\w/]+\.py)`(?:, above `(.*?)`)?:\n\n```\w+\n(.*?)```", re.DOTALL)
CENTER, RADIUS, SKEW = (0.45, 0.1), 0.3, 6e-6
SCRIPT = """
import json, numpy, sonoshape
settings = {"domain.stadium": (0.5, 0.6), "medium.kernel": "point", "medium.gradient": 300, "noise.relative": 0.02}
settings |= {"result.pixels": 512, "method.effort": "quick"}
run = sonoshape.run(dict(numpy.load("data.npz")), "run.zarr", settings=settings)
sonoshape.report(run, "report.html")
print(json.dumps(run.result.skew.values.tolist()))
"""


def extend(package):
    steps = STEP.findall(PAGE)
    assert [bool(anchor) for _, anchor, _ in steps] == [False, True] * 3
    for name, anchor, code in steps:
        if anchor:
            text = (package / name).read_text(encoding="utf-8")
            assert code.count("\n") == 1 and text.count(f"\n    {anchor}") == 1
            code = text.replace(f"\n    {anchor}", f"\n    {code}    {anchor}")
        (package / name).write_text(code, encoding="utf-8")


def measurement():
    """A disc's field by Gauss quadrature in polar coordinates, with the page's gradient, and a skew."""
    hz, angles = np.linspace(150, 1100, 14), 2 * np.pi * np.arange(16) / 16
    receivers = np.column_stack([1.5 * np.cos(angles), 0.9 * np.sin(angles), np.full(16, 0.2)])
    places, weights = np.polynomial.legendre.leggauss(16)
    radii = RADIUS * (places + 1) / 2
    points = complex(*CENTER) + np.outer(radii, np.exp(2j * np.pi * np.arange(48) / 48))
    r = np.hypot(np.abs(points - (receivers @ (1, 1j, 0))[:, None, None]), 0.2)
    seconds = np.arccosh(1 + (300 * r) ** 2 / (2 * 343 * (343 + 300 * 0.2))) / 300
    kernel = np.exp(2j * np.pi * np.multiply.outer(hz, seconds)) / (4 * np.pi * 343 * seconds)
    field = kernel.mean(-1) @ (np.pi * RADIUS * radii * weights)
    field *= np.exp(2j * np.pi * SKEW * np.outer(hz, np.arange(16) - 7.5))
    noise = np.random.default_rng(0).standard_normal((*field.shape, 2)) @ (1, 1j)
    field += 0.02 * np.sqrt(np.mean(np.abs(field) ** 2, 1, keepdims=True) / 2) * noise
    return {"frequency": hz, "receivers": receivers, "pressure": field}


def test_a_domain_a_medium_and_a_parameter_are_each_a_file_and_a_line(tmp_path):
    extend(shutil.copytree(Path(sonoshape.__file__).parent, tmp_path / "sonoshape"))  # with numba's cache
    np.savez(tmp_path / "data.npz", **measurement())

    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)[1] == pytest.approx(SKEW, rel=0.2)
    result = xr.open_zarr(tmp_path / "run.zarr", group="result", consolidated=False).load()
    found = result.probability.sel(value=1) > 0.5
    truth = np.hypot(found.x - CENTER[0], found.y - CENTER[1]) < RADIUS
    assert (found != truth).sum() < 0.03 * truth.sum() and result.attrs["verdict"] == "good"
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "a stadium" in report and "gradient (300)" in report
