import cmath
import contextlib
import math

import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from inputs.samples import (
    FREQUENCIES,
    HEADER,
    POSITIONS,
    ROWS,
    VALUES,
    assert_clean,
    grid,
    load,
    refusal,
    seeded,
    table,
)

from sonoshape.errors import InputError
from sonoshape.inputs.case import load_case
from sonoshape.inputs.formats import cells
from sonoshape.inputs.formats.numerals import complex_number

FREQUENCY_FORMS = [
    ("frequency_hz", 1),
    ("Frequency (kHz)", 1e3),
    ("f [MHz]", 1e6),
    ("freq", 1),
    ("Frequency / Hz", 1),
    ("freqKHz", 1e3),
]
LENGTH_FORMS = [
    ("{}", 1),
    ("{} [mm]", 1e-3),
    ("{}_cm", 1e-2),
    ("Receiver {} (m)", 1),
    ("pos_{} (µm)", 1e-6),
    ("{} in mm", 1e-3),
]
VALUE_FORMS = [
    {"real": lambda u: u.real, "imag": lambda u: u.imag},
    {"Re": lambda u: u.real, "Im": lambda u: u.imag},
    {"Re(p) [kPa]": lambda u: u.real / 1e3, "Im(p) [kPa]": lambda u: u.imag / 1e3},
    {"Pressure real part": lambda u: u.real, "Pressure imaginary part": lambda u: u.imag},
    {"magnitude": abs, "phase_rad": cmath.phase},
    {"|p| (Pa)": abs, "Phase (°)": lambda u: math.degrees(cmath.phase(u))},
    {"magnitude_db": lambda u: 20 * math.log10(abs(u)), "phase_deg": lambda u: math.degrees(cmath.phase(u))},
    {"dB": lambda u: 20 * math.log10(abs(u)), "phase_rad": cmath.phase},
    {"SPL (dB)": lambda u: 20 * math.log10(abs(u) / 20e-6), "phase_rad": cmath.phase},
    {"Level (dB re 1 µPa)": lambda u: 20 * math.log10(abs(u) / 1e-6), "phase_rad": cmath.phase},
    {"pressure": lambda u: f"{u.real}{u.imag:+}i"},
    {"result": str},
]
TITLES = [
    "Scan of plate 3",
    "",
    "# x and y as measured",
    'A 12" plate; frequency, x',
    "Magnitude and phase vs frequency at receiver x y z",
]


@st.composite
def saved_tables(draw):
    """The clean table, as someone might save it."""
    (frequency, hertz), (length, metres) = draw(st.sampled_from(FREQUENCY_FORMS)), draw(st.sampled_from(LENGTH_FORMS))
    values, delimiter = draw(st.sampled_from(VALUE_FORMS)), draw(st.sampled_from([",", ", ", ";", "\t"]))
    case = draw(st.sampled_from([str, str.lower, str.upper]))
    header = [case(name).replace("Μ", "µ") for name in (frequency, length.format("x"), length.format("y"), *values)]
    rows = [
        [
            f"{f / hertz:.12g}",
            f"{x / metres:.12g}",
            f"{y / metres:.12g}",
            *(str(form(complex(a, b))) for form in values.values()),
        ]
        for f, x, y, a, b in draw(st.permutations(ROWS))
    ]
    if "," not in delimiter and draw(st.booleans()):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    order = draw(st.permutations(range(len(header))))
    rows = [[row[index] for index in order] for row in [header, *rows]]
    if (index := draw(st.sampled_from([None, "", "index", "#", "Unnamed: 0"]))) is not None:
        rows = [[str(number - 1) if number else index, *row] for number, row in enumerate(rows)]
    quote = draw(st.sampled_from(["{}", '"{}"']))
    lines = [delimiter.join(map(quote.format, row)) + draw(st.sampled_from(["", delimiter])) for row in rows]
    for extra in draw(st.lists(st.sampled_from(["", "# frequency, x and y were checked", delimiter * 3]), max_size=3)):
        lines.insert(draw(st.integers(1, len(lines))), extra)
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(draw(st.lists(st.sampled_from(TITLES), max_size=3)) + lines)
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])))


@seeded(400)
@given(saved_tables())
def test_any_way_of_saving_gives_the_clean_result(tmp_path, content):
    assert_clean(load(tmp_path, content))


@seeded(300)
@given(saved_tables(), st.data())
def test_a_damaged_table_is_read_or_refused_but_never_crashes(tmp_path, content, data):
    start = data.draw(st.integers(0, len(content)))
    damage = data.draw(st.binary(max_size=4) | st.text('",;\t\n-+.e0ij# (', max_size=4).map(str.encode))
    with contextlib.suppress(InputError):
        problem = load(tmp_path, content[:start] + damage + content[start + data.draw(st.integers(0, 30)) :])
        assert np.isfinite(problem.measurement.values).all()


@seeded(100)
@given(
    st.complex_numbers(allow_nan=False, allow_infinity=False),
    st.sampled_from(["{}+{}i", "({}+{}j)", "{} + {}*I", "{}+j{}"]),
)
def test_complex_literals(number, form):
    real, imag = number.real, abs(number.imag)
    assert complex_number(form.format(real, imag), ".") == complex(real, imag)
    assert complex_number(form.replace("+", "-").format(real, imag).replace(".", ","), ",") == complex(real, -imag)


def in_millimetres(suffix=""):
    return [[f, f"{1000 * x}{suffix}", f"{1000 * y}{suffix}", a, b] for f, x, y, a, b in ROWS]


@pytest.mark.parametrize(
    "content",
    [
        table("f,x,y,re,im\nHz,mm,mm,Pa,Pa", in_millimetres()),
        table("f_hz,x [mm],y [mm],re,im\n[Hz],[mm],[mm],-,-", in_millimetres()),
        table(rows=in_millimetres(" mm")),
        table('"Frequency\n(Hz)","x\n(mm)","y\n(mm)",re,im', in_millimetres()),
        table("# " + HEADER).replace(",", "   "),
        table("Frequency (Hz),x [m],y [m],real,imag").replace(",", " "),
        table(rows=[[number + 1, *row] for number, row in enumerate(ROWS)]),
        table(rows=ROWS[:4]) + table(rows=ROWS[4:]) + "End of export\n",
        "sep=;\n" + table().replace(",", ";").replace(".", ",").replace("1250,0", "1.250").replace("9000,5", "9.000,5"),
        table().replace("-", "−"),
        "# columns: frequency_hz, x, y, real, imag\n" + table().replace(",", ";"),
    ],
)
def test_other_layouts(tmp_path, content):
    assert_clean(load(tmp_path, content))


def test_a_unit_from_the_case(tmp_path):
    assert_clean(load(tmp_path, table(rows=in_millimetres()), receivers={"unit": "mm"}))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the scan"])
    page = book.create_sheet("Scan")
    for row in [
        ["Plate 3"],
        [],
        [None, *HEADER.upper().split(",")],
        *([None, *row[:4], str(row[4]).replace(".", ",")] for row in ROWS),
    ]:
        page.append(row)
    book.save(tmp_path / "data.xlsx")
    assert_clean(load(tmp_path, data={"file": "data.xlsx"}))
    book.copy_worksheet(page)["F4"] = "oops"
    book.save(tmp_path / "data.xlsx")
    assert "data.sheet" in refusal(load, tmp_path, data={"file": "data.xlsx"})
    assert_clean(load(tmp_path, data={"file": "data.xlsx", "sheet": "scan"}))
    assert "sheet Scan Copy, row 4" in refusal(load, tmp_path, data={"file": "data.xlsx", "sheet": "Scan Copy"})


@pytest.mark.parametrize("form", ["parts", "classic", "complex", "rows"])
def test_netcdf(tmp_path, form):
    dims = ("receiver", "frequency")
    coordinates = {axis: ("receiver", 1000 * POSITIONS[:, i], {"units": "mm"}) for i, axis in enumerate("xy")}
    coordinates["frequency"] = ("frequency", FREQUENCIES / 1000, {"units": "kHz"})
    values = (
        {"p": (dims, VALUES.T)} if form == "complex" else {"real": (dims, VALUES.real.T), "imag": (dims, VALUES.imag.T)}
    )
    dataset = xr.Dataset(values, coordinates)
    if form == "rows":
        dataset = xr.Dataset(
            {name: ("row", column) for name, column in zip(HEADER.split(","), np.transpose(ROWS), strict=True)}
        )
    dataset.to_netcdf(tmp_path / "data.nc", engine="scipy" if form == "classic" else "h5netcdf")
    assert_clean(load(tmp_path, data={"file": "data.nc"}))


def changed(row, column, cell):
    return table(
        rows=[[cell if (i, j) == (row - 2, column) else old for j, old in enumerate(r)] for i, r in enumerate(ROWS)]
    )


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "n/a"])
@pytest.mark.parametrize("column", [0, 1, 4])
def test_a_row_with_a_missing_value_is_dropped_and_counted(tmp_path, column, cell):
    problem = load(tmp_path, changed(7, column, cell))
    assert "dropped 1 row with a missing value (rows 7)" in problem.warnings[0]
    np.testing.assert_array_equal(grid(problem.measurement), np.where(np.arange(12).reshape(3, 4) == 5, np.nan, VALUES))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed(5, 3, "inf"), "row 5: real"),
        (changed(5, 3, "1_0"), "row 5: real"),
        (changed(5, 3, "about 3"), 'row 5: real is "about 3"'),
        (changed(5, 3, '"0,5"'), "one decimal mark"),
        (changed(5, 3, "0,5"), "row 5: 6 cells"),
        (changed(4, 0, -50), "row 4: frequency_hz"),
        (changed(4, 0, 5e9), "wavelengths wide"),
        (changed(4, 1, 0.5), "row 4: receiver 3 at (0.5, 0.125) lies inside"),
        (changed(4, 2, 1.5), "row 5: this frequency and receiver are already in row 4"),
        (table("frequency_hz,x,y,real,imga"), 'If "imga" is meant'),
        (table("frequency_hz,x,y,real,re"), "all stand for real"),
        (table("frequency_hz,x,y,magnitude,phase", np.abs(ROWS).tolist()), "does not state its unit"),
        (table("frequency_hz,x,y,magnitude,phase_deg"), "magnitude_db"),
        (table("frequency_hz,x,y,level (dBA),phase_deg"), "kind of decibel"),
        (table("frequency_hz,x [mm],y,real,imag"), "states a unit"),
        (table("frequency_hz,x [rods],y,real,imag"), "rods"),
        (table("frequency_hz,x,y,real [kPa],imag"), "states no unit"),
        (table("f_hz,x,y,real,imag\nkHz,m,m,Pa,Pa"), "Keep one unit"),
        (table(HEADER + ",z", [[*row, 0.5] for row in ROWS]), "needs z = 0"),
        (table(HEADER + ",std", [[*row, 0] for row in ROWS]), "row 2: std"),
        (table(rows=[[*row[:3], 0, 0] for row in ROWS]), "every value is 0"),
        (table(rows=[["" if i % 4 else row[0], *row[1:]] for i, row in enumerate(ROWS)]), "9 of 12 rows"),
        ("f;x;y;re;im\n1,250;2;2;1;1", "data.decimal"),
        (table(""), "no row names the columns"),
        (HEADER, "no rows of data"),
        ("", "is empty"),
        (b"PK\x03\x04 and no more", "workbook"),
        (b"\x89HDF and no more", "NetCDF"),
    ],
)
def test_a_bad_table_is_named(tmp_path, content, message):
    refused = refusal(load, tmp_path, content)
    assert message in refused and ("data.csv" in refused or "wavelengths" in refused)


@pytest.mark.parametrize(("mark", "frequency"), [(",", 1.25), (".", 1250)])
def test_the_case_settles_an_open_decimal_mark(tmp_path, mark, frequency):
    assert load(tmp_path, "f;x;y;re;im\n1,250;2;2;1;1", data={"decimal": mark}).measurement.frequencies == [frequency]


def test_an_unknown_column_is_reported(tmp_path):
    assert '"depth"' in load(tmp_path, table(HEADER + ",depth", [[*row, 1] for row in ROWS])).warnings[0]


def test_a_receiver_above_the_disk_is_not_inside_it(tmp_path):
    problem = load(tmp_path, "f,x,y,z,re,im\n100,0,0,0.5,1,1", medium={"kernel": "point"})
    assert problem.measurement.receivers.tolist() == [[0, 0, 0.5]]


def test_receivers_are_numbered_in_the_files_order(tmp_path):
    measurement = load(tmp_path, table(rows=ROWS[::-1]), receivers={"drop": 1}).measurement
    assert measurement.names == ("4", "3", "2") and np.array_equal(grid(measurement), VALUES[:, :3])


def test_repeats_keep_their_order_and_only_whole_pairs(tmp_path):
    rows = [[*row[:3], row[3] * n, row[4] * n, n] for n in (10, 2, 1) for row in ROWS]
    problem = load(tmp_path, table(HEADER + ",repeat", rows[1:]))
    np.testing.assert_allclose(problem.measurement.values, np.outer([1, 2, 10], VALUES.ravel()[1:]))
    assert "1 of 12 pairs" in problem.warnings[0]


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(cells.MAX_BYTES + 1)
    assert "limit of 200 MB" in refusal(load, tmp_path, data={"file": "huge.csv"})
    monkeypatch.setattr(cells, "MAX_ROWS", 11)
    assert "over 11 rows" in refusal(load, tmp_path)


@pytest.mark.parametrize(
    "header",
    [
        "Pegel [dB];Phase [Grad]",
        "Betrag in dB;Winkel in °",
        "Schalldruck [dB];Phasenwinkel [°]",
        "Niveau (dB);Phase (degrés)",
        "db_magnitude;deg",
        "Gain (dB);Phase (deg)",
    ],
)
def test_levels_and_angles_under_other_usual_headings(tmp_path, header):
    rows = [f"Mikrofon;Frequenz [kHz];x;y;{header}", "links;0,5;-3;0;20,0;90,0", "rechts;0,5;3;0;-20,0;180,0"]
    (tmp_path / "data.csv").write_text("\n".join(rows), "cp1252")
    (tmp_path / "case.toml").write_text('data.file = "data.csv"\ndomain.radius = 1')
    problem = load_case(tmp_path / "case.toml")
    assert problem.measurement.values[0] == pytest.approx([10j, -0.1])
    assert problem.measurement.names == ("links", "rechts") and problem.warnings == ()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_short_table_with_a_greek_mu_is_not_taken_for_windows_text(tmp_path, encoding):
    (tmp_path / "data.csv").write_text("f;x [μm];y [μm];re;im\n50;3e6;0;−1.5;0.5\n", encoding)
    (tmp_path / "case.toml").write_text('data.file = "data.csv"\ndomain.radius = 1')
    found = load_case(tmp_path / "case.toml").measurement
    assert found.receivers.tolist() == [[3, 0, 0]] and found.values.tolist() == [[-1.5 + 0.5j]]
