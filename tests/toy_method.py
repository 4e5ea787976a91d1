"""A small linear filter that uses all the freedom of the `Method` protocol, and can be made to misbehave."""

import os
import signal
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info
from toy_plans import Analysis, Plans

from sonoshape.errors import Finding
from sonoshape.execution import run
from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.inference.method import PREVIEW_PIXELS, Block, Cost, Outcome, Step, Stop
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.inputs.keys import with_overrides
from sonoshape.labelled import labelled
from sonoshape.problem import Measurement, Problem
from sonoshape.settings import DomainSettings, Settings
from sonoshape.storage.checkpoints import checkpoint_name, checkpoints_in
from sonoshape.storage.reading import read_arrays

MESH = mesh_of(Disk((0.0, 0.0), 1.0), 40)
NODES, DATA = len(MESH.points), 6


def toy_problem(**overrides):
    """Keys are written method__seed for method.seed."""
    settings = {"domain.nodes": 40, "method.members": 22, "method.iterations": 4, "result.pixels": 512}
    settings |= {key.replace("__", "."): value for key, value in overrides.items()}
    measurement = Measurement(
        frequencies=np.array([100.0]),
        receivers=np.array([[2.0, 0, 0], [0, 2, 0], [-2, 0, 0]]),
        names=("left", "mïddle", ""),
        frequency_index=np.zeros(3, int),
        receiver_index=np.arange(3),
        values=np.array([[1 + 2j, 0.5j, -1]]),
        spectrum=np.ones(1, complex),
    )
    findings = (Finding("toy", "from the input"),)
    return Problem(with_overrides(Settings(DomainSettings(1.0)), settings), measurement, findings=findings)


@dataclass(frozen=True)
class Forecast:
    block: Block
    data: np.ndarray

    @property
    def by_member(self):
        return (self.data,)


@dataclass(frozen=True)
class Sums:
    values: np.ndarray

    def merge(self, other):
        return Sums(self.values + other.values)


@dataclass(frozen=True, eq=False)
class Toy(Plans):
    problem: Problem
    sizes: tuple[int, ...] = (5, 5, 5, 5, 2)
    transposed: bool = False
    stops_at: int = 10**9
    spoiled: tuple[int, ...] = ()  # members whose update at iteration 2 is NaN
    overflowing: tuple[int, ...] = ()  # members whose first forecast at iteration 2 is infinite
    log: Path | None = None  # a line for each call
    dies_at: int = 0  # the first process to forecast the last block at this iteration kills itself
    cost: Cost = Cost(1000, 1000, 1000)
    mesh = MESH
    operator_key = "toy"
    operator_parts = 3

    @property
    def blocks(self):
        ends = np.cumsum(self.sizes).tolist()
        return [range(end - size, end) for size, end in zip(self.sizes, ends, strict=True)]

    def note(self, *words):
        if self.log:
            with open(self.log, "a") as file:
                file.write(" ".join(map(str, (*words, os.getpid()))) + "\n")

    def build_part(self, index):
        self.note("build", index, max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"))
        return np.random.default_rng(index).standard_normal((2, NODES)).astype(np.float32) / 5

    def assemble(self, parts):
        return np.concatenate(parts)

    def start(self, operator):
        return {"steps": np.int64(0), "trail": np.zeros(0, complex), "turn": np.eye(2)}

    def draw(self, operator, state, members):
        seed = self.problem.settings.method.seed
        draws = [member_rng(seed, Draw.PRIOR, 0, member).standard_normal((2, NODES), np.float32) for member in members]
        return self.laid_out(members, np.array(draws))

    def laid_out(self, members, phi):
        return Block(members, np.asfortranarray(phi) if self.transposed else phi)

    def forecast(self, operator, state, iteration, block):
        self.note("forecast", iteration, block.members.start)
        if iteration == self.dies_at and block.members == self.blocks[-1]:
            self.die_once()
        phi = block.phi - np.float32(0.01) * block.phi.mean(2, keepdims=True)  # its bits depend on the layout
        data = phi[:, 0] @ operator.T
        if iteration == 2 and self.overflowing and not self.log.with_suffix(f".{block.members.start}").exists():
            self.log.with_suffix(f".{block.members.start}").touch()
            data[np.isin(block.members, self.overflowing)] = np.inf
        return Forecast(Block(block.members, phi), data)

    def die_once(self):
        if not (marker := self.log.with_suffix(".died")).exists():
            marker.touch()
            store, every = self.log.with_name("run.zarr"), self.problem.settings.checkpoint.every
            give_up = time.monotonic() + 10  # so that the test knows which checkpoint is the last
            while max(checkpoints_in(store), default=0) < (self.dies_at - 1) // every * every:
                if time.monotonic() > give_up:
                    break
                time.sleep(0.01)
            self.note("died", max(checkpoints_in(store), default=0), 0)
            os.kill(os.getpid(), signal.SIGKILL)

    def moments(self, forecast):
        phi, data = forecast.block.phi, forecast.data
        rows = np.hstack([np.ones((len(phi), 1), np.float32), data, phi.reshape(len(phi), -1)])
        return Sums(rows[:, : 1 + DATA].T @ rows)

    def analyse(self, operator, state, iteration, moments):
        means = moments.values[0, 1:] / moments.values[0, 0]
        covariance = moments.values[1:, 1:] / moments.values[0, 0] - np.outer(means[:DATA], means)
        observed = self.problem.measurement.values[0].view(float).astype(np.float32)
        gain = np.linalg.solve(covariance[:, :DATA] + (1 + state["steps"]) * np.eye(DATA), covariance[:, DATA:])
        misfit = float(np.linalg.norm(observed - means[:DATA]) + abs(state["trail"].sum()) / 100)
        state = {
            "steps": state["steps"] + 1,
            "trail": np.append(state["trail"], 1j * misfit),
            "turn": (state["turn"] @ [[0.6, 0.8], [-0.8, 0.6]]).T,
        }
        preview = np.full((PREVIEW_PIXELS, PREVIEW_PIXELS), misfit)
        stop = Stop("converged", "the toy is done") if iteration >= self.stops_at else None
        return Analysis(Step(state, {"misfit": misfit}, preview, stop), (gain, observed, iteration))

    def update(self, operator, analysis, forecast):
        (gain, observed, iteration), block = analysis.gain, forecast.block
        phi = block.phi + ((observed - forecast.data) @ gain).reshape(block.phi.shape).astype(np.float32)
        if iteration == 2:
            phi[np.isin(block.members, self.spoiled), 0, 3] = np.nan
        return self.laid_out(block.members, phi)

    def tally(self, operator, state, block):
        return Sums(block.phi.sum(0))

    def conclude(self, operator, state, tally):
        rows = self.problem.settings.result.pixels // 512
        variables = {
            "probability": labelled(("value", "y", "x"), np.stack([tally.values] * rows, 1), "1", "sum"),
            "trail": labelled(("step",), state["trail"], "1", "trail"),
            "turn": labelled(("row", "column"), state["turn"], "1", "turn"),
            "steps": labelled((), np.asarray(state["steps"]), "1", "steps"),
        }
        return Outcome(variables, {"unexplained": np.float32(0.25)}, (Finding("toy", "from the method"),))


def use_toy(monkeypatch, **behaviour):
    monkeypatch.setattr(run, "method_for", lambda problem: Toy(problem, **behaviour))


def with_seed(problem, seed):
    return replace(problem, settings=with_overrides(problem.settings, {"method.seed": seed}))


def calls(log, kind):
    """The numbers on each logged line of one kind; the last is the process."""
    lines = [line.split() for line in log.read_text().splitlines()]
    return [tuple(map(int, words[1:])) for words in lines if words[0] == kind]


def bits(store):
    """Everything that a run computed."""
    found = {}
    for group in ("result", "diagnostics", checkpoint_name(checkpoints_in(store)[-1])):
        variables, attributes = read_arrays(store, group)
        found[group] = {key: value for key, value in attributes.items() if key not in ("warnings", "findings")}
        found |= {(group, n): v.values.tobytes() for n, v in variables.items() if n not in ("seconds", "state")}
    return found


class Watcher:
    """An observer that records, and calls `action` after the iteration `at`."""

    def __init__(self, at=0, action=None):
        self.at, self.action = at, action
        self.plans, self.iterations, self.warnings = [], [], []

    def planned(self, plan):
        self.plans.append(plan)

    def iterated(self, iteration, limit, diagnostics):
        self.iterations.append(iteration)
        if iteration == self.at:
            self.action()

    def warned(self, text):
        self.warnings.append(text)


def interrupt():
    raise KeyboardInterrupt


def flip_bit(path, position=None):
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if position is None else position] ^= 1
    path.write_bytes(content)
