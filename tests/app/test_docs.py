"""Runs the `sh` and `python` blocks of the manual as they are written. `<!-- not run -->` before one exempts it."""

import argparse
import csv
import html
import json
import math
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import sonoshape
from sonoshape.cli.main import parser
from sonoshape.inputs.keys import check_key, flattened
from sonoshape.inputs.shapes import read_shape
from sonoshape.settings import DomainSettings
from sonoshape.verdict import FAILURES, NOTES

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"(<!-- not run -->\s*)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """As a reader would: in a checkout, with the environment active, block after block."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")
    matplotlib.use("Agg")

    def follow(page):
        names, where = {"__name__": "__main__"}, tmp_path / ".folder"
        for exempt, language, code in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
            if exempt:
                continue
            if language in ("sh", "bash", "shell"):
                assert not re.search(r"scripts/(test|demo|setup)|pip install", code), f"{page}: mark it as not run"
                script = ["bash", "-ec", f'{code}pwd >"$0"', where]
                done = subprocess.run(script, capture_output=True, text=True)
                assert done.returncode == 0, f"{page}:\n{code}\n{done.stderr}"
                os.chdir(where.read_text().strip())
            elif language == "python":
                exec(compile(code, page, "exec"), names)
            elif language == "toml":
                for key in flattened(tomllib.loads(code)):
                    check_key(key)

    return follow


@pytest.mark.parametrize("page", ["README.md", "docs/commands.md", "docs/python.md", "docs/media.md"])
def test_the_examples_run(follow, page):
    follow(page)


def test_the_tutorial_finds_the_letter_unmirrored_and_the_machines_levels(follow):
    follow("docs/tutorial.md")
    inside = sonoshape.open_run("run.zarr").result.probability.sel(value=1)
    x, y = inside.x, inside.y
    upright, foot = (abs(x + 0.08) < 0.04) & (abs(y - 0.01) < 0.15), (abs(x - 0.01) < 0.13) & (abs(y + 0.1) < 0.04)
    letter = upright | foot
    assert ((inside > 0.5) != letter).sum() / letter.sum() < 0.15

    case = re.search(r'<pre id="case">(.*)</pre>', Path("report.html").read_text(encoding="utf-8"), re.DOTALL)[1]
    Path("again.toml").write_text(html.unescape(re.sub("</?span>", "", case)), encoding="utf-8")
    assert sonoshape.run("again.toml").result.probability.sel(value=1).equals(inside)

    rows = csv.DictReader(Path("machines.levels.csv").read_text().splitlines())
    truth = json.loads(Path("machines/truth.json").read_text())["parts"]
    levels = [10 * math.log10(part["power"] / 20e-6**2) for part in truth]
    assert [float(row["level_db"]) for row in rows if not row["band_hz"]] == pytest.approx(levels, abs=0.5)


def test_the_example_in_water_finds_the_gel_and_its_sound_speed(follow, capsys):
    follow("docs/scatterers.md")
    run = sonoshape.open_run("tank.zarr")
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(1560, abs=2)
    assert run.summary["verdict"] == "good" and run.summary["area"]["estimate"] == pytest.approx(46e-6, rel=0.02)
    inside = 1 - run.result.probability.sel(value=0)
    gel = read_shape("gel.csv", DomainSettings()).source_at(np.stack(np.meshgrid(inside.x, inside.y), -1)) != 0
    assert ((inside > 0.5) != gel).sum() < 0.1 * gel.sum()


def test_the_reference_gives_each_findings_effect_on_the_verdict():
    manual = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*`) \| (failed|doubtful|a note) \|", manual, re.MULTILINE)
    effects = {code: effect for codes, effect in rows for code in re.findall(r"`(.+?)`", codes)}
    assert {code for code, effect in effects.items() if effect == "failed"} == FAILURES
    assert {code for code, effect in effects.items() if effect == "a note"} == NOTES


def test_every_command_and_option_is_in_the_reference():
    manual = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        assert f"\n## {name}\n" in manual
        for option in set(command._option_string_actions) - {"-h", "--help"}:
            assert f"`{option}" in manual
