"""A scatterer's data, against the exact series for a cylinder."""

import cylinders
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import hankel1

from sonoshape.app.drafting import draft_case
from sonoshape.app.given import problem_of
from sonoshape.errors import InputError
from sonoshape.inputs.case import load_case
from sonoshape.inputs.operator import Operator
from sonoshape.screening.slips import screen
from sonoshape.storage import layout

HERTZ = np.array([300.0, 410.0, 530.0, 700.0, 820.0, 990.0])
CASE = {"domain.radius": 0.3}


def ring(count, radius, start=0.0):
    angles = start + 2 * np.pi * np.arange(count) / count
    return (radius * np.stack([np.cos(angles), np.sin(angles)], -1)).round(4)


def scan(emitters=None, receivers=None, center=(0.08, -0.05)):
    """A row for each frequency, receiver and emitter, with the complex columns `u` and `own`."""
    emitters, receivers = (
        ring(5, 2.0, 0.1) if emitters is None else emitters,
        ring(36, 2.2) if receivers is None else receivers,
    )
    f, r, e = np.indices((len(HERTZ), len(receivers), len(emitters))).reshape(3, -1)
    k = 2 * np.pi * HERTZ / 343
    fields = np.array([cylinders.penetrable(each, center, 0.12, 0.5, emitters, receivers) for each in k])
    own = np.nan_to_num(hankel1(0, k[f] * np.linalg.norm(receivers[r] - emitters[e], axis=1)))
    columns = {"frequency_hz": HERTZ[f], "emitter_x": emitters[e, 0], "emitter_y": emitters[e, 1]}
    return pd.DataFrame(columns | {"x": receivers[r, 0], "y": receivers[r, 1], "u": fields[f, e, r], "own": own})


SCAN = scan()


def table(rows=SCAN, **fields):
    """With each field as two columns. The one called u has no prefix."""
    frame = rows.drop(columns=["u", "own"])
    for name, values in (fields or {"u": rows.u}).items():
        prefix = "" if name == "u" else f"{name}_"
        frame[prefix + "real"], frame[prefix + "imag"] = np.real(values), np.imag(values)
    return frame


def read(data, **settings):
    return problem_of(data, CASE | settings, None)


def from_file(folder, text, case="", **settings):
    (folder / "data.csv").write_text(text)
    (folder / "case.toml").write_text(f'[data]\nfile = "data.csv"\n[domain]\nradius = 0.3\n{case}')
    return load_case(folder / "case.toml", settings)


def refused(function, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keywords)
    return caught.value


def assert_holds(problem, rows=SCAN, codes=()):
    found, rows = problem.measurement, rows.sort_values(["frequency_hz", "x", "y", "emitter_x", "emitter_y"])
    assert [finding.code for finding in problem.findings] == list(codes)
    np.testing.assert_allclose(found.frequencies[found.frequency_index], rows.frequency_hz)
    np.testing.assert_allclose(found.receivers[found.receiver_index, :2], rows[["x", "y"]], atol=1e-12)
    np.testing.assert_allclose(found.emitters[found.emitter_index, :2], rows[["emitter_x", "emitter_y"]], atol=1e-12)
    np.testing.assert_allclose(found.values.mean(0), rows.u, rtol=1e-8)


def strength(rows):
    """Of each emitter at each frequency."""
    return (40 + 9 * rows.emitter_x) * np.exp(1j * (rows.frequency_hz / 70 + rows.emitter_y))


def total(rows=SCAN, beam=1.0):
    incident = strength(rows) * rows.own * beam
    return table(rows, u=incident + strength(rows) * rows.u, incident=incident)


def test_any_pairs_in_any_order_and_the_store_keeps_them():
    rows = SCAN.sample(frac=0.6, random_state=0)
    problem = read(
        table(rows).assign(emitter=[f"tx {x:+.0f} {y:+.0f}" for x, y in rows[["emitter_x", "emitter_y"]].values])
    )
    stored = layout.problem_of(problem.settings, *layout.data_group(problem))
    assert_holds(stored, rows)
    assert problem.settings.scatterer.kind == "penetrable" and stored.measurement.emitter_names[-1] == "tx +2 +0"


def test_named_receivers_and_a_misspelt_emitter():
    rows = scan(receivers=ring(4, 2.0))
    frame = table(rows).drop(columns=["x", "y"]).assign(rx=rows.index // 5 % 4 + 1, tx=[*"abcde"] * 24)
    frame.loc[7, "tx"] = "C."
    problem = read(frame, **{"receivers.ring": {"radius": 2, "count": 4}})
    assert sorted(problem.measurement.emitter_names) == [*"abcde"]
    assert_holds(problem, rows)


def test_pulse_echo_with_repeats_and_a_dropped_receiver():
    rows = scan(ring(8, 1.0), ring(8, 1.0)).query("x == emitter_x and y == emitter_y")
    takes = pd.concat([table(rows, u=rows.u * factor).assign(repeat=factor) for factor in (0.5, 1.5)])
    problem = read(takes, **{"receivers.drop": [1]})
    assert_holds(problem, rows.query("x < 1"))
    assert len(problem.measurement.values) == 2 and len(problem.measurement.emitters) == 7


@pytest.mark.parametrize(
    ("header", "settings"),
    [
        ("f,emitter_x_mm,emitter_y_mm,x_mm,y_mm,real,imag", {}),
        ("Freq,Tx X [mm],Tx Y [mm],Rx X [mm],Rx Y [mm],Re(scattered),Im(scattered)", {}),
        ("f,EmitterX,y of emitter,x,y,re,im", {"receivers.unit": "mm"}),
        ("# positions in mm\nf,transmitter position x,transmitter position y,x,y,re,im", {}),
        ("f,emitter_x,emitter_y,x,y,re,im\nHz,mm,mm,mm,mm,Pa,Pa", {}),
    ],
)
def test_units_offset_and_convention_hold_for_emitters(tmp_path, header, settings):
    frame = table(u=SCAN.u.values.conj())
    frame[["emitter_x", "emitter_y", "x", "y"]] = 1000 * (frame[["emitter_x", "emitter_y", "x", "y"]] - [1, 2, 1, 2])
    settings = settings | {"receivers.offset": [1, 2], "data.time_convention": "exp(+iwt)"}
    assert_holds(from_file(tmp_path, f"{header}\n{frame.to_csv(header=False, index=False)}", **settings))


def test_arrays_from_python():
    shape, emitters, receivers = (6, 36, 5), ring(5, 2.0, 0.1), ring(36, 2.2)
    u, own = SCAN.u.values.reshape(shape), SCAN.own.values.reshape(shape)
    axes = {"frequency": HERTZ, "receivers": receivers, "emitters": emitters}
    assert_holds(read(axes | {"pressure": u}))
    assert_holds(read(axes | {"total": 3j * np.stack([u + own] * 2), "incident": 3j * own}))
    one = SCAN[SCAN.emitter_x == emitters[0, 0]]
    assert_holds(read(axes | {"emitters": emitters[0], "pressure": u[..., 0]}), one)
    assert "does not match" in str(refused(read, axes | {"pressure": u.swapaxes(1, 2)}))
    dims = ("frequency", "receiver", "emitter")
    places = {"position": (("receiver", "axis"), receivers), "emitter_position": (("emitter", "axis"), emitters)}
    dataset = xr.Dataset({"pressure": (dims, u + own), "incident": (dims, own)} | places, {"frequency": HERTZ})
    assert_holds(read(dataset.transpose("emitter", ...)))
    assert refused(read, dataset.drop_vars(["emitter_position", "incident"])).code == "column-missing"


def test_directional_emitters_are_calibrated_behind_the_domain():
    ray, axis = SCAN.x - SCAN.emitter_x + 1j * (SCAN.y - SCAN.emitter_y), -SCAN.emitter_x - 1j * SCAN.emitter_y
    beam = np.where(np.abs(np.angle(ray / axis)) < 0.3, 1, 0.2 * np.exp(0.5j))
    assert_holds(read(total(beam=beam)))
    reversed_one = np.where((SCAN.x == -2.2), -beam, beam)
    assert_holds(read(total(beam=reversed_one)))
    assert_holds(read(table(scattered=strength(SCAN) * SCAN.u, incident=strength(SCAN) * SCAN.own)))


def test_echoes_along_a_row_are_not_taken_for_a_total_field():
    """Their conjugate spreads much as a wave from an emitter near the row's end does."""
    row = np.stack([np.linspace(-0.7, 0.7, 16), np.full(16, 0.7)], -1)
    rows = scan(row[::3], row)
    assert_holds(read(table(rows)), rows)
    assert refused(read, table(rows, u=rows.u + rows.own)).code == "total-field"


def test_a_given_noise_is_calibrated_too():
    rows = SCAN[SCAN.frequency_hz == 300].sort_values(["x", "y", "emitter_x"])
    as_columns = {name: column.values for name, column in total(rows).items()}
    for problem in (
        read(total(rows), **{"noise.std": 0.5}),
        read(total(rows).assign(std=0.5)),
        read(as_columns | {"covariance": 0.25 * np.eye(2 * len(rows))}),
    ):
        np.testing.assert_allclose(problem.measurement.std, 0.5 / np.abs(strength(rows)))


def test_the_incident_field_replaces_a_known_spectrum():
    problem = read(total(), **{"source.spectrum": "pulse.csv"})
    assert_holds(problem, codes=["setting-unused"])
    assert (problem.measurement.spectrum == 1).all()
    assert read(total(), **{"source.spectrum": "free"}).settings.source.spectrum == "free"
    assert read(total(), **{"medium.sound_speed_range": [330, 350]}).settings.source.spectrum == "smooth"


def test_calibration_without_a_receiver_behind_the_domain_says_so():
    near = SCAN[np.hypot(SCAN.x - SCAN.emitter_x, SCAN.y - SCAN.emitter_y) < 2]
    assert_holds(read(total(near)), near, ["calibrated-aside"])
    echoes = scan(ring(8, 1.0), ring(8, 1.0)).query("x == emitter_x and y == emitter_y")
    problem = read(table(echoes, u=echoes.u + 2, incident=2 + 0 * echoes.u))
    assert_holds(problem, echoes, ["not-calibrated"])
    assert problem.settings.source.spectrum == "smooth"


@pytest.mark.parametrize(
    ("frame", "settings", "code"),
    [
        (total(beam=SCAN.emitter_x < 1.9), {}, "bad-incident"),
        (total(beam=np.exp(1e3j * SCAN.x)), {}, "bad-incident"),
        (total(), {"data.time_convention": "exp(+iwt)"}, "time-convention"),
        (total().drop(columns="incident_imag"), {}, "column-missing"),
        (total().drop(columns=["incident_real", "incident_imag"]), {}, "total-field"),
        (total().rename(columns={"incident_real": "incident_real_mPa"}), {}, "bad-input"),
        (table(total=SCAN.u), {}, "total-field"),
        (total().drop(columns=["emitter_x", "emitter_y"]), {}, "column-missing"),
        (table().drop(columns="emitter_y"), {}, "column-missing"),
        (table().rename(columns={"emitter_x": "emitter_angle", "emitter_y": "emitter_range"}), {}, "column-missing"),
        (table().rename(columns={"x": "x_mm", "y": "y_mm"}), {}, "unit-conflict"),
        (table().assign(emitter_z=0.1), {}, "receiver-off-plane"),
        (table().assign(z=0.1), {}, "receiver-off-plane"),
        (table(), {"domain.radius": 2.1}, "emitter-in-domain"),
        (table().drop(columns=["emitter_x", "emitter_y"]), {"scatterer.kind": "soft"}, "no-emitters"),
        ({"recording": np.ones((9, 2))}, {"scatterer.kind": "soft"}, "no-emitters"),
        ({"recording": np.ones((9, 2)), "emitters": np.ones((1, 2))}, {}, "not-for-a-scatterer"),
    ],
)
def test_data_that_are_refused(frame, settings, code):
    assert refused(read, frame, **settings).code == code


@pytest.mark.parametrize(
    "settings",
    [
        {"medium.kernel": "point"},
        {"scatterer.kind": "rigid"},
        {"scatterer.kind": "Hard"},
        {"method.name": "algorithm2"},
        {"source.values": [0, -1]},
        {"source.values": [0.1, 1]},
        {"source.value_ranges": [[0, 0], [-1, 2]]},
        {"source.value_ranges": [[0, 0.1], [0.5, 2]]},
        {"source.values": [0, 1, 2], "scatterer.kind": "soft"},
        {"source.value_ranges": [[0, 0], [0.5, 2]], "scatterer.kind": "soft"},
        {"source.amplitude": "by-part"},
        {"source.coherence": "independent"},
        {"receivers.aperture": 0.01},
        {"receivers.pose_tolerance": 0.01},
        {"medium.flow": (30, 0)},
        {"source.dipole": (1, 0)},
    ],
)
def test_settings_are_refused_by_name(settings):
    error, key = refused(read, table(SCAN[:40]), **settings), next(iter(settings))
    assert (error.code, error.key) == ("not-for-a-scatterer", key) and str(error).startswith(key)


def test_a_kernel_an_operator_and_a_bare_table_are_refused(tmp_path):
    assert refused(problem_of, table(), CASE, object()).key == "kernel"
    settings = CASE | {"scatterer.kind": "soft"}
    assert refused(problem_of, {"values": [1.0]}, settings, None, operator=Operator(abs)).key == "scatterer.kind"
    assert refused(from_file, tmp_path, "f,x,y,re,im\n50,2,2,1,1\n", "[scatterer]\n").code == "no-emitters"


@pytest.mark.parametrize("rows", [SCAN, scan(ring(5, 0.45, 0.1), ring(36, 0.5))], ids=["far", "near"])
def test_the_screening_finds_a_conjugated_phase(rows):
    assert screen(read(table(rows))) == ()
    assert [finding.code for finding in screen(read(table(rows, u=rows.u.values.conj())))] == ["time-convention"]


def test_the_screening_finds_millimetres():
    frame = table()
    frame[["emitter_x", "emitter_y", "x", "y"]] *= 1000
    assert [finding.key for finding in screen(read(frame))] == ["receivers.unit"]


def test_init_drafts_a_scatterer(tmp_path):
    frame = total()
    frame[["imag", "incident_imag"]] *= -1
    frame.to_csv(tmp_path / "data.csv", index=False)
    draft = draft_case([tmp_path / "data.csv"], tmp_path / "case.toml", CASE)
    (tmp_path / "case.toml").write_text(draft.text)
    assert [finding.code for finding in draft.findings] == ["contrast-unknown"] and "[scatterer]" in draft.text
    assert_holds(load_case(tmp_path / "case.toml"))
