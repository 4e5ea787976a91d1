"""One recording, written as other programs write theirs, with nothing from sonoshape."""

import struct

import h5py
import numpy as np
import soundfile
import time_domain as td
from scipy import io

RATE, MICROPHONES = td.RATE, td.microphones(6)
_CLEAN = td.propagated(td.pulse(0.005, 480), MICROPHONES, *td.point_sources(spacing=0.02))
SAMPLES = (td.recorded(_CLEAN, 0.002, np.random.default_rng(0)) * 2**15).round() / 2**15  # exact in every format
TIMES = np.arange(len(SAMPLES)) / RATE - 0.002
NAMES = [f"CH{number}" for number in range(1, 7)]


def lines(header, *columns, delimiter=",", form="{!r}".format):
    """The text of `header`, and then a row for each sample."""
    rows = np.column_stack(columns).tolist()
    return "\n".join([*header, *(delimiter.join(map(form, row)) for row in rows), ""])


def _rigol():
    head = [f"X,{','.join(NAMES)},Start,Increment,", f"Sequence,{'Volt,' * 6}-2.0e-03,{1 / RATE:.6e},"]
    return "\n".join([*head, *(f"{n},{','.join(map(repr, row))}," for n, row in enumerate(SAMPLES.tolist()))])


def _tektronix_tds():
    """Its settings stand beside the first samples."""
    beside = ["Record Length,4.8e+02", f"Sample Interval,{1 / RATE:.6e}", "Trigger Point,96", ",", "Source,CH1"]
    rows = lines([], TIMES, SAMPLES).splitlines()
    return "\n".join(f"{beside[n] if n < len(beside) else ','},,{row}," for n, row in enumerate(rows))


def _labview():
    head = ["LabVIEW Measurement\t", "Time\t10:41:07.5", "***End_of_Header***", "Samples" + "\t480" * 6]
    head += ["Delta_X" + f"\t{1 / RATE:.6E}" * 6, "***End_of_Header***", "\t".join(["X_Value", *NAMES, "Comment"])]
    return "\n".join([*head, *("\t" + row for row in lines([], SAMPLES, delimiter="\t").splitlines())])


def labview_segments(x_columns="One", gap=0.0):
    """With a header before each third of the samples, and two channels in millivolts. `gap` is in seconds."""
    text, scales = "LabVIEW Measurement\t\nMulti_Headings\tYes\n***End_of_Header***\t\n", [1, 1000, 1, 1, 1000, 1]
    for number, rows in enumerate(np.split(np.arange(480), 3)):
        times, samples = rows / RATE + number * gap, SAMPLES[rows] * scales
        said = {"Channels": [6] * 6, "Samples": [160] * 6, "Time": ["10:41:07.5"] * 6}
        said |= {"Y_Unit_Label": ["Volts" if scale == 1 else "mV" for scale in scales]}
        said |= {"X0": [f"{times[0]:.10E}"] * 6, "Delta_X": [f"{1 / RATE:.6E}"] * 6, "***End_of_Header***": [""] * 6}
        gaps, names = ("\t\t", "\tX_Value\t") if x_columns == "Multi" else ("\t", "\t")
        head = ["\t", *(f"{key}\t{gaps.join(map(str, row))}\t" for key, row in said.items())]
        text += "\n".join([*head, f"X_Value\t{names.join(NAMES)}\tComment", ""])
        for time, row in zip(times, samples.tolist(), strict=True):
            stamp = "" if x_columns == "No" else f"{time:.7f}"
            text += f"{stamp}\t" + (f"\t{stamp}\t" if x_columns == "Multi" else "\t").join(map(repr, row)) + "\n"
    return text


SCOPES = {
    **{f"labview segments, {form}": labview_segments(form) for form in ("No", "One", "Multi")},
    "letters": lines(["Time,A,B,C,D,E,F"], TIMES, SAMPLES),
    "letters without times": lines(["Sample rate: 48.000 Hz", "Mic A,Mic B,Mic C,Mic D,Mic E,Mic F"], SAMPLES),
    "a lone F": lines(["t (s),L,R,F (V),B,top,low"], TIMES, SAMPLES),
    "plain": lines(["Time (s)," + ",".join(f"{name} (V)" for name in NAMES)], TIMES, SAMPLES),
    "keysight": lines(["x-axis,1,2,3,4,5,6", "second" + ",Volt" * 6], TIMES, SAMPLES),
    "tektronix": lines(["Model,MSO58", "Record Length,480", "", "TIME," + ",".join(NAMES)], TIMES, SAMPLES),
    "tektronix tds": _tektronix_tds(),
    "rigol": _rigol(),
    "picoscope": lines(
        ["Time," + ",".join(f"Channel {letter}" for letter in "ABCDEF"), "(ms),(V),(mV),(V),(V),(mV),(V)", ""],
        1000 * TIMES,
        SAMPLES * [1, 1000, 1, 1, 1000, 1],
    ),
    "labview": _labview(),
    "rate in a comment": lines(["# Sample rate: 48 kHz", "# " + " ".join(NAMES)], SAMPLES, delimiter=" "),
    "bare numbers": lines([], TIMES, SAMPLES, delimiter="  "),
    "a time for each channel": lines(
        [",".join(f"t_us,{name}" for name in NAMES)], *(each for column in SAMPLES.T for each in (1e6 * TIMES, column))
    ),
    "rounded times and an index": lines([",time," + ",".join(NAMES)], np.arange(480), TIMES.round(5), SAMPLES),
}


def workbook(path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Operator", "A. N. Other"])
    page = book.create_sheet("Waveforms")
    for row in [["Shot 4"], [], ["Time [µs]", *NAMES], *np.c_[1e6 * TIMES, SAMPLES].tolist()]:
        page.append(row)
    book.save(path)


def matlab_with_string(path):
    """MATLAB saves a string, a datetime or a table as an object of the opaque class 17."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    numbers = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    inner = element(14, flags(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"") + numbers)
    io.savemat(path, {"p": SAMPLES, "fs": RATE}, do_compression=True)
    with path.open("ab") as stream:
        for name, kind in ((b"note", b"string"), (b"when", b"datetime")):
            stream.write(element(14, flags(17) + element(1, name) + element(1, b"MCOS") + element(1, kind) + inner))


def matlab_73(path, fill):
    """HDF5 behind a header of 512 bytes. `fill` must reverse the axes, as MATLAB does."""
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def cells_73(file):
    stored = [file.create_dataset(f"#refs#/{n}", data=channel[None]).ref for n, channel in enumerate(SAMPLES.T)]
    file.create_dataset("data", data=np.array(stored)[:, None], dtype=h5py.ref_dtype)
    file["dt"], file["mic_pos"], file["log"] = [[1 / RATE]], MICROPHONES, np.zeros((9000, 1), "u4")
    file["log"].attrs["MATLAB_object_decode"] = 3


def hdf5(path, arrays, attributes=()):
    with h5py.File(path, "w") as file:
        for name, value in arrays.items():
            file[name] = value
        for name, key, value in attributes:
            file[name].attrs[key] = value


def ipasc(path, samples=SAMPLES.T[:, :, None, None]):
    places = {f"meta_data_device/detectors/{n:010d}/detector_position": p for n, p in enumerate(MICROPHONES)}
    hdf5(path, {"binary_time_series_data": samples, "meta_data/ad_sampling_rate": float(RATE), **places})


def aiaa(path, turned=False):
    data, tacho = "MicrophoneData/microphoneDataPa", "TachoData/tachoDataV"
    arrays = {data: SAMPLES, "MetaData/ArrayAttributes/microphonePositionsM": MICROPHONES, tacho: np.zeros((9000, 1))}
    rates = [(data, "sampleRateHz", float(RATE)), (tacho, "sampleRateHz", 1e6)]
    hdf5(path, {name: array.T if turned else array for name, array in arrays.items()}, rates)


def sofa(path):
    """The listener stands at (1, 2, 0) and looks along y. Its microphones are given by angle and distance."""
    x, y, _ = (MICROPHONES - [1, 2, 0]).T
    places = np.stack([np.degrees(np.arctan2(y, x)) - 90, 0 * x, np.hypot(x, y)], -1)[:, :, None]
    pose = {"ListenerPosition": [[1.0, 2, 0]], "ListenerView": [[0.0, 1, 0]], "ListenerUp": [[0.0, 0, 1]]}
    arrays = {"Data.IR": SAMPLES.T[None], "Data.SamplingRate": [float(RATE)], "ReceiverPosition": places}
    hdf5(path, arrays | pose, [("ReceiverPosition", "Type", np.bytes_("spherical"))])


def sofa_scan(path):
    """One microphone that was moved around the source."""
    arrays = {"Data.IR": SAMPLES.T[:, None], "Data.SamplingRate": [float(RATE)], "ReceiverPosition": np.zeros((1, 3))}
    hdf5(path, arrays | {"ListenerPosition": MICROPHONES, "SourcePosition": np.zeros((1, 3))})


def uff(path, function_type=1):
    """With its nodes in millimetres, and in another order than the responses."""

    def data_set(kind, *rows):
        return "\n".join(["    -1", f"{kind:6d}", *rows, "    -1", ""])

    def axis(kind, unit):
        return f"{kind:10d}{0:5d}{0:5d}{0:5d} {'NONE':20} {unit:20}"

    nodes = [
        f"{n:10d}{0:10d}{0:10d}{1:10d}" + "".join(f"{1000 * c:13.5E}" for c in p) for n, p in enumerate(MICROPHONES, 11)
    ]
    text = data_set(164, f"{5:10d}{'mm':20}{2:10d}", f"{1000:25.17E}" * 2 + f"{1:25.17E}", f"{273.15:25.17E}")
    text += data_set(15, *nodes[::-1])
    for node, channel in enumerate(SAMPLES.T, 11):
        kind = f"{function_type:5d}{0:10d}{0:5d}{0:10d} {'NONE':10}{node:10d}{0:4d} {'NONE':10}{0:10d}{0:4d}"
        form = f"{4:10d}{len(channel):10d}{1:10d}{0:13.5E}{1 / RATE:13.5E}{0:13.5E}"
        values = ["".join(f"{value:20.12E}" for value in row) for row in channel.reshape(-1, 4)]
        text += data_set(58, *["NONE"] * 5, kind, form, axis(17, "s"), axis(15, "Pa"), *[axis(0, "NONE")] * 2, *values)
    path.write_text(text)


def tdms(path, groups=("Microphones",)):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as writer:
        for part in np.split(SAMPLES, 3):
            writer.write_segment(
                [
                    ChannelObject(group, name, channel.copy(), {"wf_increment": 1 / RATE})
                    for group in groups
                    for name, channel in zip(NAMES, part.T, strict=True)
                ]
            )


def bw64(path):
    soundfile.write(path, SAMPLES, RATE, format="RF64")
    raw, tracks = path.read_bytes(), b"chna" + struct.pack("<IHH", 4, 0, 0)
    path.write_bytes(b"BW64" + raw[4:].replace(b"data", tracks + b"data", 1))


def keysight(path):
    """Counts, with the volts for each in the channel's group."""
    steps = 2.0 ** -np.array([15, 16, 17, 15, 18, 16])
    groups = [f"Waveforms/Channel {n}" for n in range(1, 7)]
    counts = {f"{g}/{g[10:]}Data": (c / s).astype("i4") for g, c, s in zip(groups, SAMPLES.T, steps, strict=True)}
    said = [(g, *pair) for g, s in zip(groups, steps, strict=True) for pair in (("YInc", s), ("XInc", 1 / RATE))]
    hdf5(path, counts, said)


def pulse_export():
    """As B&K's PULSE saves it, with numbers as text."""
    contents = {"File_Header": {"SampleFrequency": "48000,00", "NumberOfChannels": "6"}}
    for n, channel in enumerate(SAMPLES.T, 1):
        contents[f"Channel_{n}_Data"] = channel * (1000 if n % 2 else 1)
        contents[f"Channel_{n}_Header"] = {"Unit": "mPa" if n % 2 else "Pa"}
    return contents


def text_73(file):
    file["p"], file["fs"] = SAMPLES.T, np.array([[ord(letter)] for letter in "48 kHz"], "u2")
    file["fs"].attrs["MATLAB_class"] = np.bytes_("char")


def _mat(**contents):
    return lambda path: io.savemat(path, contents)


def _cells():
    cells = np.empty(6, object)
    cells[:] = list(SAMPLES.T)
    return cells


# Each of these holds its receivers' positions.
PLACED = {
    "ipasc.hdf5": ipasc,
    "aiaa.h5": aiaa,
    "aiaa-turned.h5": lambda path: aiaa(path, turned=True),
    "array.sofa": sofa,
    "scan.sofa": sofa_scan,
    "nodes.uff": uff,
    "cells-73.mat": lambda path: matlab_73(path, cells_73),
    "3-by-n.mat": _mat(p=SAMPLES, fs=RATE, sensor={"mask": MICROPHONES.T}, source_pos=np.ones((3, 6))),
    "vectors.mat": _mat(p=SAMPLES.T, fs=RATE, x_mm=1000 * MICROPHONES[:, 0], y_mm=1000 * MICROPHONES[:, 1]),
    "placed.npz": lambda path: np.savez(path, p=SAMPLES, fs=RATE, positions=MICROPHONES[:, :2]),
}
UNPLACED = {
    "string.mat": matlab_with_string,
    "variables.mat": _mat(**{f"Ch{n}": c for n, c in zip((1, 2, 3, 10, 11, 20), SAMPLES.T, strict=True)}, Fs=RATE),
    "letters.mat": _mat(**dict(zip("ABCDEF", SAMPLES.T, strict=True)), Tinterval=1 / RATE, Length=480),
    "structures.mat": _mat(**{f"Channel_{n}": {"Data": c, "XInc": 1 / RATE} for n, c in enumerate(SAMPLES.T, 1)}),
    "cells.mat": _mat(data=_cells(), fs_kHz=48),
    "dt.mat": _mat(rf=SAMPLES, dt=1 / RATE, laser={"rate": 1000, "fs": 120}),
    "times.mat": _mat(rf=SAMPLES, t_us=1e6 * TIMES),
    "several-rates.mat": _mat(scan={"p": SAMPLES, "fs": RATE}, fs=8000, monitor={"fs": 44_100}),
    "rate.mat": _mat(p=SAMPLES, rate=RATE),
    "acoular.h5": lambda path: hdf5(path, {"time_data": SAMPLES.T}, [("time_data", "sample_freq", RATE)]),
    "pulse.mat": _mat(**pulse_export()),
    "text-73.mat": lambda path: matlab_73(path, text_73),
    "keysight.h5": keysight,
    "scales.h5": lambda path: hdf5(
        path, {"p": SAMPLES / 2 ** np.arange(6), "fs": "48000"}, [("p", "scale_factor", 2 ** np.arange(6))]
    ),
    "bw64.wav": bw64,
    "a.tdms": tdms,
    "a.xlsx": workbook,
    **{
        f"a.{form}": lambda path: soundfile.write(path, SAMPLES, RATE) for form in ("wav", "rf64", "w64", "aiff", "caf")
    },
    **{f"{name}.csv": lambda path, text=text: path.write_text(text) for name, text in SCOPES.items()},
}

# A point's field under exp(-iwt), and its cross-spectra with each channel's own noise.
HERTZ = np.linspace(600, 3000, 9)
_DISTANCES = np.linalg.norm(MICROPHONES - [0.12, -0.15, 0], axis=1)
SPECTRA = np.exp(2j * np.pi * HERTZ[:, None] * _DISTANCES / 343) / _DISTANCES
MATRICES = SPECTRA[:, :, None] * SPECTRA[:, None].conj() + 0.01 * np.eye(6)


def _complex_73(file):
    file["scan/P"] = np.rec.fromarrays([SPECTRA.T.real, SPECTRA.T.imag], names="real,imag")
    file["scan/f"], file["mic_pos"] = HERTZ[None], MICROPHONES


SPECTRAL = {
    "scan.npz": lambda path: np.savez(path, frequency=HERTZ, receivers=MICROPHONES, pressure=SPECTRA),
    "scan.mat": _mat(P=SPECTRA.T, f_kHz=HERTZ / 1000, x=MICROPHONES[:, 0], y=MICROPHONES[:, 1]),
    "scan-73.mat": lambda path: matlab_73(path, _complex_73),
    "parts.h5": lambda path: hdf5(
        path, {"p_re": SPECTRA.real, "p_im": SPECTRA.imag, "freqs": HERTZ, "xyz": MICROPHONES}
    ),
    "csm.mat": _mat(CSM=MATRICES.transpose(1, 2, 0), freq=HERTZ, micPos=MICROPHONES.T),
    "csm.npz": lambda path: np.savez(path, frequency=HERTZ, receivers=MICROPHONES, cross_spectra=MATRICES, averages=80),
    "csm.h5": lambda path: hdf5(path, {"G": MATRICES.conj(), "omega": 2 * np.pi * HERTZ, "positions": MICROPHONES}),
    "aiaa-csm.h5": lambda path: hdf5(
        path,
        {
            "CsmData/csmReal": MATRICES.T.real,
            "CsmData/csmImaginary": -MATRICES.T.imag,
            "CsmData/binCenterFrequenciesHz": HERTZ,
            "MetaData/ArrayAttributes/microphonePositionsM": MICROPHONES,
            "MetaData/TestAttributes/domainBoundsM": [[-0.25, -0.25, 0], [0.25, 0.25, 0]],
            "MeasurementData/speedOfSoundMPerS": 343.0,
            "MeasurementData/machNumber": np.zeros(3),
        },
        [("CsmData", "fftSign", -1), ("CsmData", "spectrumType", "psd")],
    ),
}
