"""Spectra, positions and calibrations as other programs lay them out."""

import numpy as np
import pytest
import xarray as xr
from inputs.samples import FREQUENCIES, POSITIONS, ROWS, VALUES, assert_clean, grid, load, refusal, table

from sonoshape.inputs.arrays import problem_from

AT = {"file": "at.csv"}
NAMES = ["left", "low", "rear left", "rear"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "at.csv").write_text(table("x,y", POSITIONS))
    (tmp_path / "named.csv").write_text(table("name,x,y", [[n, *p] for n, p in zip(NAMES, POSITIONS, strict=True)]))
    return tmp_path


def literal(value):
    return f"{value.real}{value.imag:+}i"


def parts(values):
    return [part for value in values for part in (value.real, value.imag)]


def codes(problem):
    return [finding.code for finding in problem.findings]


def assert_same_values(problem):
    assert np.array_equal(problem.measurement.frequencies, FREQUENCIES)
    np.testing.assert_allclose(grid(problem.measurement), VALUES, rtol=1e-9)


@pytest.mark.parametrize("separator", ["    ", ",", "\t", ";"])
@pytest.mark.parametrize("heading", ["acpr.p_t (Pa) @ freq={}", "p (Pa) @ 1: freq={} Hz", "{}Hz"])
def test_a_column_for_each_frequency(tmp_path, separator, heading):
    rows = [["% x", "y", *map(heading.format, FREQUENCIES)]]
    rows += [[*(100 * p), *map(literal, v)] for p, v in zip(POSITIONS, VALUES.T, strict=True)]
    text = "% Model: box.mph\n% Nodes: 4\n% Length unit: cm\n" + "\n".join(separator.join(map(str, r)) for r in rows)
    assert_clean(load(tmp_path, text))


@pytest.mark.parametrize(
    "pair", ["real(acpr.p_t) (Pa) @ freq={0},imag(acpr.p_t) (Pa) @ freq={0}", "Re {0} Hz,Im {0} Hz"]
)
def test_two_columns_for_each_frequency(tmp_path, pair):
    rows = [[*p, *parts(v)] for p, v in zip(POSITIONS, VALUES.T, strict=True)]
    assert_clean(load(tmp_path, table("x,y," + ",".join(map(pair.format, FREQUENCIES)), rows)))


def test_thousands_of_columns(tmp_path):
    header = "x,y," + ",".join(f"acpr.p_t (Pa) @ freq={f}" for f in range(1, 5001))
    measurement = load(tmp_path, table(header, [[2, 0, *(f"{f}+1i" for f in range(1, 5001))]])).measurement
    assert np.array_equal(measurement.values[0], measurement.frequencies + 1j) and len(measurement.frequencies) == 5000


@pytest.mark.parametrize("pair", ["mic{0}_re,mic{0}_im", "Re(ch {0}) [Pa],Im(ch {0}) [Pa]", "re{0},im{0}"])
@pytest.mark.parametrize("first", [0, 1])
def test_columns_for_each_receiver_go_by_their_numbers(folder, pair, first):
    order = [2, 0, 3, 1]
    rows = [[f, *parts(v[order])] for f, v in zip(FREQUENCIES, VALUES, strict=True)]
    assert_clean(
        load(folder, table("Frequency," + ",".join(pair.format(n + first) for n in order), rows), receivers=AT)
    )


def test_columns_for_each_receiver_go_by_their_names(folder):
    rows = [[f, *map(literal, v[::-1])] for f, v in zip(FREQUENCIES, VALUES, strict=True)]
    text = table("f," + ",".join(NAMES[::-1]), rows)
    assert_clean(load(folder, text, receivers={"file": "named.csv"}))
    assert "[receivers]" in refusal(load, folder, text)


def test_names_in_a_row_above_the_columns(folder):
    rows = [[f, *parts(v[::-1])] for f, v in zip(FREQUENCIES, VALUES, strict=True)]
    text = table("," + ",,".join(NAMES[::-1]) + ",\nf" + ",Re,Im" * 4, rows)
    assert_clean(load(folder, text, receivers={"file": "named.csv"}))


def test_points_in_the_headings(tmp_path):
    header = "% freq (Hz)" + "".join(f"   Total acoustic pressure (Pa), Point: ({x}, {y})" for x, y in POSITIONS)
    rows = ["   ".join([str(f), *map(literal, v)]) for f, v in zip(FREQUENCIES, VALUES, strict=True)]
    assert_clean(load(tmp_path, "\n".join([header, *rows])))


def test_a_receiver_with_half_its_columns_is_refused(folder):
    assert "do not match" in refusal(load, folder, "f,m1_re,m1_im,m2_re\n50,1,2,3\n", receivers=AT)


def write_each(folder, names, top):
    for name, values in zip(names, VALUES.T, strict=True):
        curve = np.c_[FREQUENCIES, 20 * np.log10(np.abs(values) / 20e-6), np.angle(values, deg=True)]
        np.savetxt(folder / name, curve, "%.12f", header=top, comments="")


TOP = "* Measurement data\n* Start Frequency: 50 Hz\n* Frequency Step: 1200 Hz\n* 12 10 2020\n*\n"


def test_a_file_for_each_receiver(folder):
    write_each(folder, ["m8.txt", "m9.txt", "m10.txt", "m11.txt"], TOP + "* Freq(Hz) SPL(dB) Phase(degrees)")
    assert_same_values(load(folder, data={"file": "m*.txt"}, receivers=AT))
    assert "3 files" in refusal(load, folder, data={"file": ["m8.txt", "m9.txt", "m10.txt"]}, receivers=AT)
    (folder / "m10.txt").write_text("Freq(Hz) SPL(dB) Phase(degrees)\n50 loud 3")
    assert "m10.txt, row 2" in refusal(load, folder, data={"file": "m*.txt"}, receivers=AT)


def test_files_go_to_receivers_of_their_name(folder):
    write_each(folder, [f"run 7 {name}.frd" for name in NAMES], "")
    measurement = load(folder, data={"file": "*.frd"}, receivers={"file": "named.csv"}).measurement
    np.testing.assert_allclose(20e-6 * grid(measurement), VALUES)


def test_rows_at_zero_hertz_are_dropped(tmp_path):
    problem = load(tmp_path, table(rows=[[0, *p, "-inf", ""] for p in POSITIONS] + ROWS))
    assert_same_values(problem)
    assert codes(problem) == ["zero-hz"]


def test_frequencies_that_differ_by_a_clocks_error_are_one(tmp_path):
    problem = load(tmp_path, table(rows=[[row[0] * (1 + 1e-6 * (n % 4 - 1)), *row[1:]] for n, row in enumerate(ROWS)]))
    assert_same_values(problem)
    assert codes(problem) == ["frequencies-merged"]


def test_close_frequencies_of_one_receiver_stay_apart(tmp_path):
    problem = load(tmp_path, table(rows=[[1000, 2, 0, 1, 0], [1000.001, 2, 0, 2, 0]]))
    assert problem.measurement.frequencies.tolist() == [1000, 1000.001] and not problem.findings


def test_two_named_receivers_may_share_a_place(tmp_path):
    rows = [[f, x, 0, value, 0, name] for f in (50, 60) for x, value, name in [(2, 1, "a"), (2, 2, "b"), (3, 3, "c")]]
    problem = load(tmp_path, table("f,x,y,re,im,receiver", rows))
    assert problem.measurement.names == ("a", "b", "c") and codes(problem) == ["same-position"]
    assert grid(problem.measurement).tolist() == [[1, 2, 3]] * 2


def test_a_label_for_each_row_makes_no_receivers(tmp_path):
    assert_clean(load(tmp_path, table("f,x,y,re,im,label", [[*row, f"v{n}"] for n, row in enumerate(ROWS)])))


@pytest.mark.parametrize(
    "comment",
    [
        "# Length unit: mm",
        "All dimensions in millimetres",
        "# x, y in mm",
        "% units = mm",
        "* Positions [mm]",
        "Unit,mm",
    ],
)
def test_a_unit_in_a_comment_is_honoured(tmp_path, comment):
    text = comment + "\n" + table(rows=[[f, 1000 * x, 1000 * y, *rest] for f, x, y, *rest in ROWS])
    assert_clean(load(tmp_path, text))
    assert "contradicts receivers.unit" in refusal(load, tmp_path, text, receivers={"unit": "cm"})


def test_a_frequencys_unit_in_a_comment(tmp_path):
    rows = [[f / 1000, *rest] for f, *rest in ROWS]
    assert_clean(load(tmp_path, "# Frequencies in kHz, positions in m\n" + table("f,x,y,re,im", rows)))


@pytest.mark.parametrize("comment", ["# Radius: 25 mm", "# the door was left open, and noise came in", "# Mic array 2"])
def test_other_comments_state_no_unit(tmp_path, comment):
    assert_clean(load(tmp_path, comment + "\n" + table()))


def test_a_doubtful_unit_is_named_but_not_used(tmp_path):
    problem = load(tmp_path, "# Cable lengths in ft\n" + table())
    assert codes(problem) == ["unit-in-comment"] and problem.measurement.receivers[0, 0] == -1.25


BY_CHANNEL = table("f,channel,re,im", [[row[0], n % 4 + 1, *row[3:]] for n, row in enumerate(ROWS)])


@pytest.mark.parametrize("axes", [2, 3])
def test_positions_with_a_row_for_each_axis(tmp_path, axes):
    points = np.c_[POSITIONS, np.zeros(4)].T[:axes]
    np.save(tmp_path / "at.npy", points)
    np.savetxt(tmp_path / "at.txt", 100 * points, header="in cm")
    assert_clean(load(tmp_path, BY_CHANNEL, receivers={"file": "at.npy"}))
    assert_clean(load(tmp_path, BY_CHANNEL, receivers={"file": "at.txt"}))
    assert_clean(problem_from({"f": FREQUENCIES, "receivers": points, "pressure": VALUES}, {"domain.radius": 1}))


@pytest.mark.parametrize(
    ("top", "more"),
    [('"Sens Factor =-2.5dB, SERNO: 1\n"Auto-generated\n', -2.5), ("*1000Hz\t-40\n\n", -40), ("* Own curve\n", 0)],
)
@pytest.mark.parametrize("separator", ["\t", " ", ", "])
def test_a_makers_calibration(tmp_path, top, more, separator):
    (tmp_path / "cal.txt").write_text(top + f"50.0{separator}-6.0\n1250.0{separator}0.0\n9000.5{separator}3.0\n")
    problem = load(tmp_path, receivers={"calibration": "cal.txt"})
    np.testing.assert_allclose(grid(problem.measurement), VALUES / 10 ** ((np.c_[[-6, 0, 3]] + more) / 20))
    assert not problem.findings


def test_a_calibration_for_each_receiver(tmp_path):
    for number in range(4):
        (tmp_path / f"cal{number}.txt").write_text(f'"Sens Factor ={20 * number}dB"\n10 0\n20000 0\n')
    problem = load(tmp_path, receivers={"calibration": "cal*.txt"})
    np.testing.assert_allclose(grid(problem.measurement), VALUES / [1, 10, 100, 1000])


def test_bare_columns_are_not_taken_for_decibels_in_silence(tmp_path):
    def loaded(text):
        (tmp_path / "cal.txt").write_text(text)
        return load(tmp_path, receivers={"calibration": "cal.txt"})

    assert codes(loaded("10 1.1\n20000 0.9\n")) == ["columns-assumed"]
    for text in ("1 1.1\n2 0.9\n3 1\n4 1\n", "Hz gain\n10 1.1\n20000 0.9\n", "* kHz dB\n0.01 1\n20000 1\n"):
        assert "no row names the columns" in refusal(loaded, text)


def netcdf(folder, variables, encoding=None, **coordinates):
    at = {"frequency": FREQUENCIES, "x": ("receiver", POSITIONS[:, 0]), "y": ("receiver", POSITIONS[:, 1])}
    xr.Dataset(variables, at | coordinates).to_netcdf(folder / "d.nc", engine="scipy", encoding=encoding)
    return load(folder, data={"file": "d.nc"})


@pytest.mark.parametrize(
    ("dim", "labels", "halves"),
    [
        ("_pfnc_complex", None, (VALUES.real, VALUES.imag)),
        ("complex", ["imag", "real"], (VALUES.imag, VALUES.real)),
        ("part", [b"i", b"r"], (VALUES.imag, VALUES.real)),
        ("complex", ["phase_rad", "abs"], (np.angle(VALUES), np.abs(VALUES))),
    ],
)
def test_netcdf_with_a_dimension_of_parts(tmp_path, dim, labels, halves):
    pressure = (("frequency", "receiver", dim), np.stack(halves, -1), {"units": "Pa"})
    assert_clean(netcdf(tmp_path, {"pressure": pressure}, **({dim: labels} if labels else {})))


def test_netcdf_with_a_variable_for_each_part(tmp_path):
    dims = ("frequency", "receiver")
    assert_clean(netcdf(tmp_path, {"scan_re": (dims, VALUES.real), "scan_im": (dims, VALUES.imag)}))


def test_netcdf_with_parts_of_unknown_meaning_is_refused(tmp_path):
    pressure = (("frequency", "receiver", "complex"), np.ones((3, 4, 2)))
    assert "has the labels" in refusal(netcdf, tmp_path, {"pressure": pressure}, complex=["a", "b"])


@pytest.mark.parametrize(("kind", "fill", "scale"), [("f4", 9.96921e36, {}), ("i2", -32767, {"scale_factor": 0.5})])
def test_what_netcdf_never_wrote_is_missing(tmp_path, kind, fill, scale):
    real = np.ones((3, 4), kind)
    real[1, 2] = fill
    variables = {"real": (("frequency", "receiver"), real, scale), "imag": (("frequency", "receiver"), VALUES.imag)}
    problem = netcdf(tmp_path, variables, {"real": {"_FillValue": None}})
    assert np.argwhere(np.isnan(grid(problem.measurement))).tolist() == [[1, 2]] and codes(problem) == ["rows-dropped"]


def test_the_frequency_may_be_a_wide_tables_last_column(folder):
    rows = [[*map(literal, v[::-1]), f] for f, v in zip(FREQUENCIES, VALUES, strict=True)]
    assert_clean(load(folder, table("p4,p3,p2,p1,frequency", rows), receivers=AT))


def test_a_misspelt_name_does_not_fall_back_on_the_order(folder):
    text = table("f,rear,low,rear left,lfet", [[50, "1+1i", "2+1i", "3+1i", "4+1i"]])
    assert "do not match the 4 receivers" in refusal(load, folder, text, receivers={"file": "named.csv"})


def test_a_spoilt_row_of_a_bare_curve_is_named(tmp_path):
    (tmp_path / "cal.txt").write_text("* dB\n10\t0\nabout 1000\t6\n20000\t0\n")
    assert "cal.txt, row 3" in refusal(load, tmp_path, receivers={"calibration": "cal.txt"})


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize(
    ("names", "found"),
    [(["#1", "#2", "#3", "#4"], []), (["A", "B", "#3", "%4"], []), (["1", "2", "#3", "4"], ["name-or-comment"])],
)
def test_a_name_may_begin_as_a_comment_does(tmp_path, names, found, separator):
    rows = [[names[n % 4], *row] for n, row in enumerate(ROWS)]
    text = table("name,f,x,y,re,im", [*rows[:5], ["# the door opened"], *rows[5:]])
    problem = load(tmp_path, text.replace(",", separator))
    assert_same_values(problem)
    assert problem.measurement.names[2] == "#3" and codes(problem) == found


@pytest.mark.parametrize(("name", "found"), [("#mic5", ["rows-dropped"]), ("# mic5", []), ("#mic2", [])])
def test_a_row_that_is_commented_out_stays_out(tmp_path, name, found):
    rows = [[f"mic{n % 4}", *row] for n, row in enumerate(ROWS)]
    problem = load(tmp_path, table("name,f,x,y,re,im", [*rows, [name, 50, 7, 7, 1, 1]]))
    assert_same_values(problem)
    assert codes(problem) == found
