import csv
import json
import os
import re
import signal
import subprocess
import threading
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from cluster_support import (
    DISC_CENTER,
    DISC_RADIUS,
    PATIENCE,
    SONOSHAPE,
    probability,
    running,
    sonoshape,
    until,
    write_case,
)
from dask.utils import key_split
from distributed import Client, get_task_stream
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from toy_method import bits

from sonoshape.errors import InputError, RunError
from sonoshape.execution import run
from sonoshape.execution.clusters import Placement, connect
from sonoshape.execution.sweep import Row, dispatch, figures, mapping, points, reading, sweep, sweep_status, tables
from sonoshape.execution.sweep.ledger import locked
from sonoshape.execution.sweep.stores import store_name
from sonoshape.inputs.case import load_case
from sonoshape.paper.filter import PaperFilter
from sonoshape.presentation.sweep_summary import comparison, plot_sweep
from sonoshape.settings import DomainSettings, Settings
from sonoshape.storage.lock import live_writer
from sonoshape.storage.status import status_of

SEEDS = {"method.seed": [0, 1]}


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


class Listener:
    def __init__(self):
        self.plan, self.rows, self.warnings = None, [], []
        self.ended, self.warned = self.rows.append, self.warnings.append

    def planned(self, total, done_before):
        self.plan = (total, done_before)


def table(out):
    with open(out / "summary.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def stamps(store):
    return {file: file.stat().st_mtime_ns for file in store.rglob("*") if file.is_file()}


def test_a_grid_gives_the_runs_own_results_indexed_by_the_settings(case, out):
    rows = sweep(case, out, vary={"noise.relative": [0.1, 0.05], "method.members": [30, 40]}, truth="disc")
    run.start(load_case(case), case.parent / "alone.zarr")
    assert rows[3].values == {"noise.relative": 0.05, "method.members": 40}
    np.testing.assert_array_equal(probability(rows[3].store), probability(case.parent / "alone.zarr"))

    result = xr.open_zarr(case.parent / "alone.zarr", group="result", consolidated=False)
    found = result["probability"][1] > 0.5
    true = np.hypot(result.y - DISC_CENTER[1], result.x - DISC_CENTER[0]) < DISC_RADIUS
    cell = xr.load_dataset(out / "summary.nc").sel({"noise.relative": 0.05, "method.members": 40})
    assert float(cell["error"]) == pytest.approx(float((found != true).sum() / true.sum()), abs=0.005)
    assert float(cell["area"]) == pytest.approx(4 * float(found.mean()), rel=0.005)
    assert float(cell["misfit"]) == float(table(out)[3]["misfit"]) == result.attrs["misfit"]
    assert sorted(line["store"] for line in table(out)) == sorted(store.name for store in out.glob("*.zarr"))
    assert plot_sweep(out).read_bytes().startswith(b"\x89PNG")


def test_runs_go_side_by_side_and_build_each_operator_once(case, out, monkeypatch):
    together, start = threading.Barrier(2), run.start
    built, plan = [], PaperFilter.built
    monkeypatch.setattr(run, "start", lambda *given, **named: (together.wait(PATIENCE), start(*given, **named)))
    monkeypatch.setattr(PaperFilter, "built", lambda self, work: (built.append(1), plan(self, work))[1])
    rows = sweep(case, out, vary={"method.seed": [0, 1, 2, 3], "domain.nodes": [150, 200]})
    assert [row.state for row in rows] == ["finished"] * 8
    assert len(built) == 2


def test_a_design_is_crossed_with_the_grid_and_its_blanks_keep_the_cases_values(case, out):
    (case.parent / "design.csv").write_text("method.members,method.iterations\n20,1\n30,\n")
    sweep(case, out, design=case.parent / "design.csv", vary=SEEDS)
    columns = ("method.members", "method.iterations", "method.seed", "iterations")
    assert [" ".join(line[key] for key in columns) for line in table(out)] == [
        "20 1 0 1",
        "20 1 1 1",
        "30 3 0 3",
        "30 3 1 3",
    ]
    iterations = xr.load_dataset(out / "summary.nc")["iterations"].sel({"method.seed": 1})
    np.testing.assert_array_equal(iterations, [[1, np.nan], [np.nan, 3]])


def test_an_extended_grid_does_only_what_is_new(case, out):
    first = sweep(case, out, vary=SEEDS)
    before, listener = [stamps(row.store) for row in first], Listener()
    rows = sweep(case, out, vary={"method.members": [40, 20], "method.seed": [1.0, 0, 2]}, observer=listener)
    assert listener.plan == (6, 2) and len(listener.rows) == 4 and not listener.warnings
    assert [rows[1].store, rows[0].store] == [row.store for row in first]
    assert [stamps(row.store) for row in first] == before
    assert len(table(out)) == len(list(out.glob("*.zarr"))) == 6

    sweep(case, out, vary=SEEDS, observer=listener)
    assert listener.plan == (2, 2) and "kept but not summarised" in listener.warnings[0]


def test_runs_are_screened_once_for_each_reading_of_the_data_and_are_still_reused(case, out, monkeypatch):
    calls, screen = [], points.screen
    monkeypatch.setattr(points, "screen", lambda problem: (calls.append(1), screen(problem))[1])
    vary, listener = {"data.time_convention": ["exp(-iwt)", "exp(+iwt)"], **SEEDS}, Listener()
    sweep(case, out, vary=vary, observer=listener)
    advice = 'The data fit much better with data.time_convention = "exp(-iwt)"'
    assert [advice in line["warnings"] for line in table(out)] == [False, False, True, True] and len(calls) == 2
    (warning,) = listener.warnings
    assert warning.startswith(f"With data.time_convention=exp(+iwt), method.seed=0 and 1 more of the runs: {advice}")
    sweep(case, out, vary=vary, observer=listener)
    assert listener.plan == (4, 4)


def test_stale_stores_are_refused_but_moved_files_are_not(case, out, tmp_path):
    sweep(case, out, vary=SEEDS)
    before = stamps(out)
    with pytest.raises(InputError, match="method.members was 40 and is now 20"):
        sweep(case, out, vary=SEEDS, overrides={"method.members": 20})
    with pytest.raises(InputError, match="the data changed"):
        sweep(write_case(tmp_path, scale=1.001), out, vary=SEEDS)
    assert stamps(out) == before

    (tmp_path / "moved").mkdir()
    listener = Listener()
    sweep(write_case(tmp_path / "moved"), out, vary=SEEDS, observer=listener)
    assert listener.plan == (2, 2)


def test_a_failed_run_is_recorded_the_others_go_on_and_the_next_call_resumes_it(case, out, monkeypatch):
    analyse = PaperFilter.analyse

    def failing(self, operator, state, iteration, *found):
        if self.problem.settings.method.seed == 0 and iteration == 3:
            raise RunError("=the second line\nof a reason")
        return analyse(self, operator, state, iteration, *found)

    with monkeypatch.context() as patch:
        patch.setattr(PaperFilter, "analyse", failing)
        rows = sweep(case, out, vary={"method.seed": [0, 1, 2]})
    assert [line["state"] for line in table(out)] == ["failed", "finished", "finished"]
    assert table(out)[0]["failure"].startswith("'=the second line of a reason")
    assert sweep_status(out)["counts"]["failed"] == 1 and not sweep_status(out)["finished"]
    assert plot_sweep(out).exists()

    with pytest.raises(InputError, match="is a sweep.*call the same sweep again"):
        run.resume(out)
    sweep(case, out, vary={"method.seed": [0, 1, 2]}, overrides={"checkpoint.keep": 1})
    assert sweep_status(out)["finished"] and status_of(rows[0].store)["checkpoints"] == [3]
    assert [len(status_of(row.store)["resumed_from"]) for row in rows] == [1, 0, 0]


def test_a_damaged_result_is_rebuilt(case, out):
    store = sweep(case, out, vary={"method.seed": [0]})[0].store
    sound = probability(store)
    next((store / "result/probability").glob("c*")).unlink()
    assert sweep(case, out, vary={"method.seed": [0]})[0].state == "finished"
    np.testing.assert_array_equal(probability(store), sound)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"vary": {"method.sead": [1]}}, "Did you mean method.seed"),
        ({"vary": {"method.members": [40, -1]}}, "With method.members=-1"),
        ({"vary": {"method.members": [40, 10**12]}}, "With method.members=1000000000000"),
        ({"vary": {"domain.radius": [1, 2]}}, "With domain.radius=2.*inside"),
        ({"vary": {"data.file": ["data.csv", "absent.csv"]}}, "absent.csv"),
        ({"vary": {"method.seed": 1}}, "not a list"),
        ({"vary": {"method.seed": []}}, "no values"),
        ({"vary": {"method.seed": range(200), "method.members": range(200)}}, "40,000 runs"),
        ({"vary": SEEDS, "design": [{"method.seed": 1}]}, "both varied and a column"),
        ({"vary": SEEDS, "truth": "unicorn"}, "unicorn"),
        ({"vary": {"domain.radius": [1, 1.1]}, "truth": "disc"}, "Give it as a file"),
        ({}, "nothing to sweep"),
    ],
)
def test_bad_input_is_refused_before_any_work(case, out, arguments, words):
    with pytest.raises(InputError, match=words):
        sweep(case, out, **arguments)
    assert not out.exists()


def test_a_summary_of_the_users_own_is_not_overwritten(case, out):
    out.mkdir()
    (out / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="no sweep wrote it"):
        sweep(case, out, vary=SEEDS)
    assert (out / "summary.csv").read_text() == "mine"


def test_a_second_sweep_in_one_folder_is_refused(case, out):
    with locked(out), pytest.raises(InputError, match="is being swept by process"):
        sweep(case, out, vary=SEEDS)


def test_24_runs_killed_halfway_repeat_no_finished_run(case, out):
    arguments = [
        "sweep",
        case,
        "--out",
        out,
        "--vary",
        "method.seed=0,1,2,3,4,5",
        "--vary",
        "method.members=20,24,28,32",
    ]
    with running([*SONOSHAPE, *arguments]) as process:
        until(lambda: len(list(out.glob("*.zarr/result"))) >= 12 or process.poll() is not None)
        process.kill()
    finished = {result.parent: stamps(result.parent) for result in out.glob("*.zarr/result")}
    status = sweep_status(out)
    assert 12 <= len(finished) == status["counts"]["finished"] < 24 and not status["live"]

    assert sonoshape(*arguments).returncode == 0
    assert {store: stamps(store) for store in finished} == finished
    assert [line["state"] for line in table(out)] == ["finished"] * 24
    assert len(list(out.glob("*.zarr"))) == 24


@pytest.mark.parametrize(("number", "placement"), [(signal.SIGINT, []), (signal.SIGTERM, ["--workers", "1"])])
def test_a_live_sweep_has_a_status_and_a_signal_stops_it_cleanly(case, out, number, placement):
    arguments = ["sweep", case, "--out", out, "--vary", "method.iterations=1,50000", *placement]
    with running([*SONOSHAPE, *arguments], stderr=subprocess.PIPE) as process:
        until(lambda: list(out.glob("*.zarr/result")) and list(out.glob("*50000*/checkpoints/0*")))
        status = json.loads(sonoshape("status", out, "--json").stdout)
        process.send_signal(number)
        complaint = process.communicate(timeout=PATIENCE)[1]
    assert status["live"] and [each["state"] for each in status["runs"]] == ["finished", "running"]
    assert process.returncode > 0 and "again" in complaint and "Traceback" not in complaint
    assert [line["state"] for line in table(out)] == ["finished", "unfinished"]
    assert list(xr.load_dataset(out / "summary.nc")["state"].values) == ["finished", "unfinished"]
    assert not list(out.glob("*.zarr/progress/writer*"))


def test_the_data_are_read_once_for_runs_that_differ_in_how_they_are_solved(case, monkeypatch):
    calls, reader = [], reading.Reader(case, {"prior.mean": -0.25})
    monkeypatch.setattr(reading, "load_case", lambda *given: (calls.append(1), load_case(*given))[1])
    solving = {"method.seed": 3, "domain.nodes": 150, "result.pixels": 1024, "checkpoint.keep": 1, "prior.mean": 0.1}
    for values in ({}, solving, {"noise.relative": 0.2}, {"noise.relative": 0.2} | solving):
        alone = load_case(case, {"prior.mean": -0.25} | values)
        assert points.identity_of(reader.problem(values)) == points.identity_of(alone)
        assert reader.problem(values).settings == alone.settings
    assert len(calls) == 2


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with connect(Placement(workers=2), tmp_path_factory.getbasetemp()) as connection:
        yield connection.client


def kinds_of(stream):
    return Counter(key_split(task["key"]) for task in stream.data)


def test_on_workers_each_run_is_one_task_with_its_own_bits_and_failure(case, client, monkeypatch):
    monkeypatch.chdir(case.parent)
    monkeypatch.setattr(dispatch, "RECALL_SECONDS", PATIENCE)
    vary = {"noise.relative": [0.05, *np.linspace(0.1, 0.2, mapping.THREADS)], **SEEDS}
    spoiled = case.parent / "out" / store_name({"noise.relative": 0.05, "method.seed": 1})
    spoiled.mkdir(parents=True)
    with get_task_stream(client) as stream:
        rows = sweep(case, "out", vary=vary, placement=Placement(cluster=client), truth="disc")
    assert kinds_of(stream) == {"sonoshape_run": len(rows), "sonoshape_prepare_run": len(rows) // 2}
    assert [row.store for row in rows if row.state != "finished"] == [spoiled.relative_to(case.parent)]
    assert "not a sonoshape store" in rows[1].error and 0 < rows[0].figures["error"] < 1
    run.start(load_case(case), "alone.zarr")
    assert bits(rows[0].store) == bits(case.parent / "alone.zarr")


def test_the_summary_is_written_beside_a_default_client(out, client):
    with Client(client.scheduler.address, security=client.security), locked(out):
        tables.write_netcdf(out, [Row(out / "a.zarr", {"method.seed": 4})])
    assert xr.load_dataset(out / "summary.nc")["state"].sel({"method.seed": 4}) == "waiting"


def test_runs_too_large_for_a_worker_are_spread(case, out, client, monkeypatch):
    monkeypatch.setattr(dispatch, "MEMORY_SHARE", 1e-6)
    with get_task_stream(client) as stream:
        rows = sweep(case, out, vary=SEEDS, placement=Placement(cluster=client))
    assert [row.state for row in rows] == ["finished"] * 2 and "sonoshape_run" not in kinds_of(stream)


def test_the_last_run_is_spread_from_its_checkpoint(case, out, client, monkeypatch):
    monkeypatch.setattr(dispatch, "RECALL_SECONDS", 0)
    listener, resume = Listener(), run.resume

    def shortened(store, connection, overrides, observer):
        limit = status_of(store)["iterations"] + 1
        return resume(store, connection, overrides={"method.iterations": limit})

    monkeypatch.setattr(run, "resume", shortened)  # only here, so the run ends only if it leaves its worker
    rows = sweep(
        case, out, vary={"method.iterations": [1, 50000]}, placement=Placement(cluster=client), observer=listener
    )
    status = status_of(rows[1].store)
    assert status["finished"] and status["resumed_from"] == [status["iterations"] - 1] and len(listener.rows) == 2


def test_whole_runs_outlive_a_worker_but_not_the_sweep(case, out, client):
    def resumed(store):
        return (status := status_of(store))["resumed_from"] and status["iterations"] > status["resumed_from"][0]

    profile, keys = case.with_name("profile.yaml"), client.security
    tls = {"ca-file": keys.tls_ca_file, "client": {"cert": keys.tls_client_cert, "key": keys.tls_client_key}}
    profile.write_text(
        json.dumps({"scheduler-address": client.scheduler.address, "distributed": {"comm": {"tls": tls}}})
    )
    arguments = ["--vary=method.seed=0,1", "--set=method.iterations=50000", "--cluster", profile]
    with running([*SONOSHAPE, "sweep", case, "--out", out, *arguments]) as process:
        until(lambda: len({path.parent for path in out.glob("*.zarr/checkpoints/0*")}) == 2)
        stores = list(out.glob("*.zarr"))
        assert (pid := live_writer(stores[0])["pid"]) in client.run(os.getpid).values()
        os.kill(pid, signal.SIGKILL)
        until(lambda: resumed(stores[0]))
        process.kill()
    until(lambda: not any(map(live_writer, stores)))
    assert [len(status_of(store)["resumed_from"]) for store in stores] == [1, 0]


@settings(deadline=None, suppress_health_check=[HealthCheck.too_slow])
@given(st.text(), st.text())
def test_store_names_are_plain_and_distinct_even_where_case_is_ignored(one, other):
    names = [store_name({"data.file": text}) for text in (one, other)]
    assert re.fullmatch(r"[a-z][A-Za-z0-9._-]{,80}\.zarr", names[0])
    assert (names[0].lower() == names[1].lower()) == (one == other)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(1)", " =1", "\t=1", "a;=1", "a\n=1", 'a;"=1'])
def test_text_in_the_csv_is_no_formula_in_any_locale(text, out):
    with locked(out):
        tables.write_csv(out, [Row(out / "a.zarr", {"data.file": text, "prior.mean": -0.5}, "failed", text)])
    for delimiter in ",;\t":
        cells = [cell for line in csv.reader((out / "summary.csv").open(), delimiter=delimiter) for cell in line]
        assert [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))] in ([], ["-0.5"])
    assert table(out)[0]["prior.mean"] == "-0.5"


def test_a_scattered_design_is_listed_and_any_value_can_be_plotted(out):
    designs = [{"a": i / 7, "b": [i, 1], "c": f"$x^{i}_$\\frac", "d": None if i else 3} for i in range(30)]
    figures = {"misfit": 1.0, "area": 2.0, "area_low": 1.5, "area_high": 3.0}
    summary = tables.dataset_of([Row(out / "a.zarr", values, "finished", "", figures) for values in designs])
    assert summary.sizes == {"run": 30} and summary["b"][2] == "[2, 1]" and summary["area_high"][0] == 3
    figure = comparison(summary)
    figure.draw_without_rendering()
    assert [axes.get_xlabel() for axes in figure.axes[::3]] == list("abcd")


def test_a_source_that_fills_a_box_has_no_error(monkeypatch):
    x, y = (np.arange(200) + 0.5) / 100, (np.arange(100) + 0.5) / 100
    arrays = {"probability": np.stack([np.zeros((100, 200)), np.ones((100, 200))]), "value": [0, 1], "x": x, "y": y}
    group = {name: SimpleNamespace(values=np.array(values)) for name, values in (arrays | {"seconds": [1]}).items()}
    monkeypatch.setattr(figures, "read_arrays", lambda store, name: (group, {"stop_reason": "converged"}))
    monkeypatch.setattr(figures, "read_settings", lambda store: Settings(DomainSettings(box=(0, 2, 0, 1))))
    truth = SimpleNamespace(source_at=lambda points: 1.0 * (np.abs(points - (1, 0.5)) < (1, 0.5)).all(-1))
    assert figures.figures_of("store", truth)["error"] < 1e-4  # interpolation rounds the four corners
