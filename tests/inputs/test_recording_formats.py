import os
import re
import struct
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
import recording_files as rf
import soundfile
import time_domain as td
from recording_files import MICROPHONES, NAMES, RATE, SAMPLES, TIMES
from scipy import io

from sonoshape.errors import InputError
from sonoshape.inputs.case import load_case
from sonoshape.inputs.data import content_of, own_receivers
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats import matlab
from sonoshape.inputs.formats.blocks import series_in
from sonoshape.inputs.formats.cells import sheets_in
from sonoshape.inputs.recordings.channels import recording_of
from sonoshape.settings import DomainSettings, RecordingSettings, Settings

BARE = Settings(DomainSettings())
HEADER = ["Time [s]," + ",".join(NAMES)]


def opened(*paths, **keys):
    """The samples, the rate and the codes of the warnings."""
    context, settings = Context(), replace(BARE, recording=RecordingSettings(**keys))
    recording = recording_of(content_of(list(paths), None, settings, context), settings.recording, context)
    return recording.read(0, recording.length), recording.rate, [finding.code for finding in context.findings]


def assert_whole(*paths, warnings=(), **keys):
    samples, rate, codes = opened(*paths, **keys)
    np.testing.assert_allclose(samples, SAMPLES, rtol=0, atol=1e-12)
    assert (rate, codes) == (RATE, list(warnings))


def refused(*paths, **keys):
    with pytest.raises(InputError) as caught:
        opened(*paths, **keys)
    return caught.value


def written(folder, text, name="a.csv"):
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / name


def saved(folder, **contents):
    io.savemat(folder / "a.mat", contents)
    return folder / "a.mat"


@pytest.mark.parametrize("name", rf.PLACED | rf.UNPLACED)
def test_each_format_gives_its_samples_rate_and_positions(tmp_path, name):
    (rf.PLACED | rf.UNPLACED)[name](path := tmp_path / name)
    assert_whole(path)
    receivers = own_receivers(content_of([path], None, BARE, Context()), BARE)
    if name in rf.PLACED:
        np.testing.assert_allclose(receivers.positions, MICROPHONES, atol=1e-9)
    else:
        assert receivers is None


def test_a_case_takes_the_positions_from_the_recording_unless_it_gives_its_own(tmp_path):
    case = td.write_case(tmp_path, SAMPLES, MICROPHONES)
    rf.ipasc(tmp_path / "a.h5")
    usual = load_case(case).measurement
    own = load_case(case, {"data.file": "a.h5", "receivers.file": None}).measurement
    assert np.array_equal(own.receivers, usual.receivers) and np.array_equal(own.values, usual.values)
    listed = load_case(case, {"receivers.file": saved(tmp_path, R=2 * MICROPHONES.T).name, "data.file": "a.h5"})
    assert np.array_equal(listed.measurement.receivers, 2 * usual.receivers)
    with pytest.raises(InputError) as caught:
        load_case(case, {"receivers.file": None})
    assert (caught.value.code, caught.value.key) == ("no-positions", "receivers.file")


def test_columns_are_paired_with_receivers_of_the_same_name(tmp_path):
    case, names = td.write_case(tmp_path, SAMPLES, MICROPHONES), ["left", "right", "top", "rear", "front", "low"]
    usual = load_case(case).measurement
    written(tmp_path, rf.lines(["t," + ",".join(names[::-1])], TIMES, SAMPLES[:, ::-1]))
    rows = [f"{name},{x},{y}" for name, (x, y, _) in zip(names, MICROPHONES, strict=True)]
    written(tmp_path, "\n".join(["name,x,y", *rows]), "positions.csv")
    np.testing.assert_allclose(load_case(case, {"data.file": "a.csv"}).measurement.values, usual.values, rtol=1e-9)


@pytest.mark.parametrize("form", ["wav", "rf64", "w64", "aiff", "caf"])
def test_a_sound_file_that_was_cut_short_is_reported(tmp_path, form):
    soundfile.write(path := tmp_path / f"a.{form}", SAMPLES, RATE)
    os.truncate(path, path.stat().st_size - 1200)
    samples, _, codes = opened(path)
    assert codes == ["cut-short"] and np.array_equal(samples[:370], SAMPLES[:370])


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize(("form", "listed"), [("wav", 0), ("wav", 300), ("rf64", 300), ("w64", 300), ("aiff", 300)])
def test_samples_beyond_the_headers_length_are_read_and_reported(tmp_path, form, listed, subtype):
    soundfile.write(path := tmp_path / f"a.{form}", SAMPLES[:listed], RATE, subtype)
    soundfile.write(tmp_path / "rest", SAMPLES[listed:], RATE, subtype, "BIG" if form == "aiff" else "LITTLE", "RAW")
    path.write_bytes(path.read_bytes() + (tmp_path / "rest").read_bytes())
    samples, _, codes = opened(path)
    assert np.array_equal(samples, SAMPLES) and codes == ["longer-than-header"]


@pytest.mark.parametrize(
    ("form", "tail"),
    [
        ("wav", b"LIST" + struct.pack("<I", 900) + b"x" * 900),
        ("wav", b"ID3" + b"x" * 900),
        ("wav", bytes(900)),
        ("w64", b"list" + bytes(range(12)) + struct.pack("<Q", 920) + b"x" * 896),
    ],
    ids=["chunk", "tag", "padding", "w64"],
)
def test_metadata_after_the_samples_is_no_sound(tmp_path, form, tail):
    soundfile.write(path := tmp_path / f"a.{form}", SAMPLES, RATE)
    path.write_bytes(path.read_bytes() + tail)
    assert_whole(path)


@pytest.mark.parametrize(
    ("form", "subtype"), [("WAV", "IMA_ADPCM"), ("WAV", "GSM610"), ("AIFF", "GSM610"), ("OGG", None)]
)
def test_lossy_audio_is_refused_whatever_its_suffix(tmp_path, form, subtype):
    soundfile.write(tmp_path / "a.wav", SAMPLES[:, 0], RATE, subtype, format=form)
    assert refused(tmp_path / "a.wav").code == "lossy-audio"


def test_companded_audio_is_read_with_a_warning(tmp_path):
    soundfile.write(tmp_path / "a.wav", SAMPLES, RATE, "ULAW")
    assert opened(tmp_path / "a.wav")[2] == ["lossy-audio"]


@pytest.mark.parametrize(
    ("beside", "cause"),
    [
        ({"laser": {"rate": 1000}}, "does not state its sample rate"),
        ({"rate": 10}, "does not state its sample rate"),
        ({"dt": 20.8}, "does not state its sample rate"),
        ({"fs": RATE, "dt": 1e-3}, "fs gives 48000 Hz, dt gives 1000 Hz"),
        ({"t": 1e6 * TIMES}, "does not state the unit of t"),
        ({"t": TIMES + (TIMES > 0.004) / RATE}, "do not rise evenly"),
    ],
)
def test_a_rate_in_doubt_is_asked_for(tmp_path, beside, cause):
    error = refused(saved(tmp_path, p=SAMPLES, **beside))
    assert (error.code, error.key) == ("no-sample-rate", "recording.sample_rate") and cause in str(error)
    assert opened(tmp_path / "a.mat", sample_rate=RATE)[1] == RATE


def test_times_that_contradict_the_rate_are_reported(tmp_path):
    assert_whole(saved(tmp_path, p=SAMPLES, fs=RATE, t=2 * TIMES), warnings=["rates-differ"])
    assert_whole(saved(tmp_path, p=SAMPLES, fs=RATE, t=1000 * TIMES))


def test_one_of_two_sets_of_channels_is_asked_for(tmp_path):
    path = saved(
        tmp_path,
        **{f"{name}{n}": f * c for name, f in (("mic", 1), ("acc", 2)) for n, c in enumerate(SAMPLES.T)},
        fs=RATE,
    )
    assert "acc* (480, 6), mic* (480, 6)" in str(refused(path))
    assert_whole(path, variable="mic*")


def test_a_complex_array_of_v73_is_refused_and_not_passed_over(tmp_path):
    def fill(file):
        file["iq"], file["monitor"], file["fs"] = (
            np.zeros((6, 480), [("real", "f8"), ("imag", "f8")]),
            SAMPLES.T[:1],
            [[1e3]],
        )

    rf.matlab_73(tmp_path / "a.mat", fill)
    assert refused(tmp_path / "a.mat").code == "complex-recording"


def test_a_matlab_file_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    io.savemat(tmp_path / "a.mat", {"fs": RATE, "p": np.zeros((100_000, 2))}, do_compression=True)
    monkeypatch.setattr(matlab, "MAX_LOADED_BYTES", 1_500_000)
    assert refused(tmp_path / "a.mat").code == "limit"


@pytest.mark.parametrize(("mode", "locking"), [("r", None), ("r+", None), ("r", False), ("r", True)])
def test_a_file_that_is_open_in_h5py_is_read(tmp_path, mode, locking):
    rf.aiaa(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", mode, locking=locking) as file:
        assert_whole(tmp_path / "a.h5")
        assert "MicrophoneData" in file


def test_one_frame_of_several_is_chosen(tmp_path):
    frames = np.zeros((6, 480, 2, 3))
    frames[:, :, 1, 2] = SAMPLES.T
    rf.ipasc(path := tmp_path / "a.h5", frames)
    assert opened(path)[2] == ["several-shots"]
    assert_whole(path, variable="binary_time_series_data[2, 3]")
    assert refused(path, variable="binary_time_series_data[3, 3]").code == "which-variable"


def test_the_delays_that_sofa_keeps_apart_are_put_back(tmp_path):
    delays = np.array([[3.0, 10, 4.5, 3, 20, 7.25]])
    responses = np.stack([td.pulse(0.002, 480)] * 6)[None]
    rf.hdf5(tmp_path / "a.sofa", {"Data.IR": responses, "Data.SamplingRate": [float(RATE)], "Data.Delay": delays})
    exact = np.stack([td.pulse(0.002 + delay / RATE, 497) for delay in delays[0] - 3], -1)
    np.testing.assert_allclose(opened(tmp_path / "a.sofa")[0], exact, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "write", "format_name"),
    [
        (
            "a.sofa",
            lambda path: rf.hdf5(path, {"Data.Real": SAMPLES}, [("/", "DataType", "TF")]),
            "SOFA file of the type TF",
        ),
        ("a.h5", lambda path: rf.hdf5(path, {"CsmData/csmReal": SAMPLES}), "cross-spectral matrices"),
        ("a.uff", lambda path: rf.uff(path, function_type=4), "without time responses"),
        ("a.trc", lambda path: path.write_bytes(b"#9000001350WAVEDESC" + bytes(99)), "LeCroy"),
        ("a.csv", lambda path: path.write_bytes(b"PAR1" + bytes(99)), "Parquet"),
        ("a.dxd", lambda path: path.write_bytes(bytes(range(99))), "Dewesoft"),
    ],
)
def test_what_cannot_be_read_is_refused_by_its_name(tmp_path, name, write, format_name):
    write(tmp_path / name)
    with pytest.raises(InputError, match=format_name) as caught:
        load_case(td.write_case(tmp_path, SAMPLES, MICROPHONES), {"data.file": name})
    assert caught.value.code == "unread-format"


def test_binary_uff_is_read(tmp_path):
    import pyuff

    nodes = {"rsp_dir": 0, "ref_node": 0, "ref_dir": 0, "orddenom_spec_data_type": 0, "ordinate_spec_data_type": 15}
    form = {"type": 58, "binary": 1, "func_type": 1, "abscissa_spacing": 1, "abscissa_spec_data_type": 17, "x": TIMES}
    sets = [form | nodes | {"rsp_node": node, "data": channel} for node, channel in enumerate(SAMPLES.T, 1)]
    pyuff.UFF(str(tmp_path / "a.uff")).write_sets(sets, mode="add")
    assert_whole(tmp_path / "a.uff")


def test_a_cut_in_uff_or_tdms_is_noticed(tmp_path):
    for write, path in ((rf.uff, tmp_path / "a.uff"), (rf.tdms, tmp_path / "a.tdms")):
        write(path)
        os.truncate(path, path.stat().st_size - 500)
    assert refused(tmp_path / "a.uff").code == "cut-short" == opened(tmp_path / "a.tdms")[2][0]


def test_tdms_asks_for_its_group_and_for_its_package(tmp_path, monkeypatch):
    rf.tdms(path := tmp_path / "a.tdms", groups=("before", "after"))
    assert refused(path).key == "recording.variable"
    assert_whole(path, variable="after")
    monkeypatch.setitem(sys.modules, "nptdms", None)
    assert "sonoshape[tdms]" in str(refused(path))


@pytest.mark.parametrize(
    ("delimiter", "form", "encoding", "end"),
    [
        (";", lambda v: repr(v).replace(".", ","), "cp1252", "\r\n"),
        ("\t", lambda v: f"{v:.15E}".replace(".", ","), "utf-16", "\r\n"),
        (",", lambda v: f'"{v!r}"'.replace(".", ","), "utf-8-sig", "\n"),
        (" ", lambda v: repr(v).replace(".", ","), "utf-16-be", "\r"),
        ("|", lambda v: repr(v).replace("-", "−"), "utf-8", "\n"),
        (" ", lambda v: f"{v:+.15E}".replace("E", "D"), "cp1252", "\n"),
        (";", lambda v: f"{v:,.15f}", "utf-8", "\n\n"),
    ],
)
def test_text_in_any_separator_encoding_and_number_format(tmp_path, delimiter, form, encoding, end):
    header = ["Messung am Prüfstand", delimiter.join(["Zeit [µs]", *NAMES])]
    text = rf.lines(header, 1e6 * TIMES, SAMPLES, delimiter=delimiter, form=form) + "End of data\n"
    assert_whole(written(tmp_path, text.replace("\n", end).encode(encoding)))


def test_a_text_file_for_each_channel_is_put_at_its_own_time(tmp_path):
    paths = [written(tmp_path, rf.lines(["Time,Ampl"], TIMES, c), f"C{n}.txt") for n, c in enumerate(SAMPLES.T)]
    assert_whole(*paths)
    written(tmp_path, rf.lines(["Time,Ampl"], TIMES + 5 / RATE, SAMPLES[:, 3]), "C3.txt")
    samples, _, codes = opened(*paths)
    assert np.array_equal(samples[5:, 3], SAMPLES[:, 3]) and np.array_equal(samples[:-5, :3], SAMPLES[:, :3])
    written(tmp_path, rf.lines(["Time,Ampl"], TIMES + 60, SAMPLES[:, 3]), "C3.txt")
    assert codes == ["from-file"]
    assert_whole(*paths, warnings=["not-synchronous"])


@pytest.mark.parametrize("names", [NAMES, "ABCDEF"])
def test_numbered_columns_go_by_their_numbers(tmp_path, names):
    text = rf.lines([",".join([*names[::-1], "time"])], SAMPLES[:, ::-1], TIMES)
    assert_whole(written(tmp_path, text), warnings=["channel-order"])


@pytest.mark.parametrize("row", [2, 300])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda cells: [], "do not rise evenly"),
        (lambda cells: [*cells[:3], "over", *cells[4:]], 'row {}: CH3 is "over"'),
        (lambda cells: ["0.0O1", *cells[1:]], "row {}: Time"),
        (lambda cells: [*cells, "7"], "row {}: it holds more numbers"),
        (lambda cells: cells[:-1], "channel 6 is nan"),
    ],
)
def test_a_damaged_row_of_samples_is_named(tmp_path, row, damage, message):
    rows = rf.lines(HEADER, TIMES, SAMPLES).split("\n")
    rows[row] = ",".join(damage(rows[row].split(",")))
    assert message.format(row + 1) in str(refused(written(tmp_path, "\n".join(rows))))


@pytest.mark.parametrize("first", ["", "n/a", "#VALUE!", "about 0.1"])
def test_a_first_row_without_its_time_is_not_taken_for_a_heading(tmp_path, first):
    rows = rf.lines(HEADER, TIMES, SAMPLES).split("\n")
    rows[1] = first + rows[1][rows[1].index(",") :]
    assert re.search("row 2: Time|Time goes from nan", str(refused(written(tmp_path, "\n".join(rows)))))


def test_rows_that_all_begin_as_the_header_does_are_refused(tmp_path):
    rows = rf.lines(HEADER, TIMES, SAMPLES).splitlines()
    rows[1] = "1," + rows[1].replace(",", "-", 1)
    assert "has no samples" in str(refused(written(tmp_path, "\n".join(f"time,{row}" for row in rows))))


def test_units_in_the_cells(tmp_path):
    rows = [f"{t} ms," + ",".join(f"{v}mV" for v in row) for t, *row in (1000 * np.c_[TIMES, SAMPLES]).tolist()]
    assert_whole(written(tmp_path, "\n".join(rows)))
    rows[99] = rows[99].replace("mV", "V")
    assert "row 100" in str(refused(written(tmp_path, "\n".join(rows))))


def test_levels_are_no_waveform(tmp_path):
    assert refused(written(tmp_path, rf.lines(["Time (s),LAeq (dB)"], TIMES, SAMPLES[:, 0]))).code == "levels-only"


RAMP, WIGGLE = np.arange(1.0, 481), SAMPLES[:, 0]
OTHER_TABLES = {
    "spectra with times": rf.lines(["time,frequency,x,y,real,imag"], TIMES, RAMP, SAMPLES[:, :4]),
    "wide spectra": rf.lines(["# Sample rate: 48 kHz", "f [Hz]," + ",".join(NAMES)], RAMP, SAMPLES),
    "positions": rf.lines(["x,y,z"], SAMPLES[:, :3]),
    "bare positions": rf.lines([], SAMPLES[:, :3]),
    "a bare row of positions": rf.lines([], RAMP * 3e-4, 0 * RAMP),
    "factors": rf.lines(["channel,factor"], RAMP, WIGGLE),
    "a bare response": rf.lines(['"Sens Factor =-1.2dB"'], 10 * RAMP, WIGGLE, delimiter="\t"),
    "REW": rf.lines(
        ["* Sample rate: 48 kHz", "* Freq(Hz) SPL(dB) Phase(degrees)"], RAMP, WIGGLE, WIGGLE, delimiter=" "
    ),
}


@pytest.mark.parametrize("name", OTHER_TABLES)
def test_other_tables_are_no_recordings(tmp_path, name):
    assert not series_in(sheets_in(written(tmp_path, OTHER_TABLES[name])), expected=False)


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("gap", [-160 / RATE, 0.01])
def test_labview_segments_that_do_not_follow_each_other_are_reported(tmp_path, x_columns, gap):
    assert_whole(written(tmp_path, rf.labview_segments(x_columns, gap), "a.lvm"), warnings=["uneven-times"])


def test_a_terminals_colour_codes_do_not_hide_a_heading(tmp_path):
    text = rf.labview_segments().replace("mV", "\x1b[1;32mmV\x1b[0m")
    assert_whole(written(tmp_path, text, "a.lvm"))


@pytest.mark.parametrize(
    "text", ["44100", " 44100.000000 Hz", "44,1 kHz", "44 100", "44.100", "4,41e+004", "44'100 Hz"]
)
def test_a_rate_that_is_kept_as_text(tmp_path, text):
    assert opened(saved(tmp_path, p=SAMPLES, header={"SampleRate": text}))[1] == pytest.approx(44_100, rel=1e-12)


def test_a_scale_is_applied_only_where_it_is_surely_the_samples(tmp_path):
    silent = np.r_[np.zeros((100, 6)), SAMPLES]
    assert np.array_equal(opened(saved(tmp_path, p=silent, fs=RATE, YInc=0.5, scale=3))[0], silent)
    assert_whole(saved(tmp_path, p=SAMPLES * 2**15, fs=RATE, YInc=2.0**-15))
    assert_whole(saved(tmp_path, p=SAMPLES, fs=RATE, gain=np.arange(1, 7)), warnings=["units-differ"])


@pytest.mark.filterwarnings("error")
def test_a_scale_that_overflows_is_refused_without_numpys_warning(tmp_path):
    assert refused(saved(tmp_path, p=(SAMPLES * 2**15).astype("i4"), fs=RATE, YInc=1e308)).code == "bad-sample"
