"""Small experiments of spectrometers that save FIDs, and of Prospa's older macros."""

import struct

import numpy as np

from tests.nmr.writers import DECAY, DELAYS, ECHOES, lines, parameters, prospa_bytes, put

RECOVERY = (3 + 4j) * 1e6 * (1 - 2 * np.exp(-DELAYS / 0.05))
FID = np.exp((0.7j - 0.1) * np.arange(50))  # starts at 1, so each row starts at its amplitude
FIDS = np.outer(RECOVERY, FID)
WINDOW = np.array([0.5, 1.5, 1.5, 0.5])


def jcamp(path, **values):
    text = "##TITLE= Parameter file\n##OWNER= Müller\n$$ TD= 1\n"
    for key, value in values.items():
        if isinstance(value, dict):
            array = [value.get(index, 0) for index in range(64)]
            value = "(0..63)\n" + lines([array[:18], array[18:]], " ").strip()
        text += f"##${key}= {value}\n"
    put(path, (text + "##END=\n").encode("latin-1"))


def topspin(folder, rows=FIDS, dtype="<i4", padded=True, steps=None, lists=None, **acqus):
    rows = np.pad(rows, ((0, 0), (3, 0)), constant_values=9e6)  # the filter's delay
    stored = [row.view(float).astype(dtype).tobytes() for row in rows]
    layout = {"BYTORDA": int(dtype[0] == ">"), "DTYPA": 2 * (dtype[1] == "f"), "GRPDLY": 3.4}
    usual = {"PULPROG": "<t1ir>", "NUC1": "<1H>", "NC": 0, "D": {1: 5}}
    jcamp(folder / "acqus", **usual | layout | acqus, TD=2 * rows.shape[1])
    jcamp(folder / "acqu2s", TD=steps or len(rows))
    for name, text in ({"vdlist": "1m\n10000u\n0.1s\n1\n"} if lists is None else lists).items():
        put(folder / name, text)
    return put(folder / "ser", b"".join(row.ljust(1024 * padded, b"\0") for row in stored)), {}


def strings(*texts):
    return b"".join(struct.pack("<i", len(text)) + text.encode() for text in texts)


def variable(name, value):
    """The name recurs with a value that the run did not use."""
    return strings(name, "", value, "", "", name, "7m", "")


def table(name, entries, used=True):
    return (strings(name) + struct.pack("<2i", 1, 0)) * used + strings(name, entries, "")


def tnt(path, rows, window, *sequence, fft_flag=(0, 0, 0, 0)):
    steps, points = rows.shape
    header = struct.pack("<9i", window, 99, 1, 1, points, steps, 1, 1, window).ljust(1024, b"\0")
    processing = struct.pack("<828x4h", *fft_flag).ljust(2048, b"\0")
    sections = {b"TMAG": header, b"DATA": rows.astype("<c8").tobytes(), b"TMG2": processing}
    data = b"".join(tag + struct.pack("<2i", 1, len(it)) + it for tag, it in sections.items())
    return put(path, b"TNT1.005" + data + b"PSEQ\1\0\0\0" + b"1.18 BIN" + b"".join(sequence))


def tecmag_train(folder):
    rows = np.outer(DECAY, WINDOW).reshape(1, -1)
    return tnt(folder / "cpmg.tnt", rows, 4, variable("Echo_Time", "1000u")), {}


def tecmag_fids(folder):
    tables = [
        table("ph0:2", "0 1 2 3"),
        table("de1:2", "1s 2s 3s 4s 5s", used=False),
        table("de2:2", "1m 2m"),
        table("de0:2", "1000000n\r\n10m\r\n0.1s\r\n1\r\n10s"),
    ]
    return tnt(folder / "ir.tnt", FIDS, 50, variable("TE", "1m"), *tables), {"kernels": "ir"}


def spinsolve_fids(folder, rows=FIDS, **values):
    usual = {"experiment": '"T1"', "minDelay": 1, "maxDelay": 1000, "delaySpacing": '"log"'}
    parameters(folder, **usual | {"nrPnts": rows.shape[1], "nrSteps": len(rows)} | values)
    return put(folder / "data.2d", prospa_bytes(501, rows.shape[::-1], rows.astype("<c8"))), {}


def rwth(folder, name="core.dat"):
    put(folder / "core.par", 'echoTime = 1000\nnrEchoes = 12\nmacroName = "cpmgfast"\n')
    return put(folder / name, lines(np.transpose([ECHOES, DECAY.real, DECAY.imag, abs(DECAY)]))), {}


def mouse(folder, depths=(900,)):
    parameters(folder, experiment='"CPMGFast"', nrEchoes=12, echoTime=1000)
    for depth in depths:
        rows = np.transpose([ECHOES, depth * DECAY.real, depth * DECAY.imag])
        put(folder / f"data-{depth}um.dat", lines(rows, "\t"))
    return folder, {}


RUNS = {  # the signal, the axis and the kernel that each gives
    topspin: (RECOVERY, DELAYS, "ir"),
    tecmag_train: (DECAY, ECHOES, "cpmg"),
    tecmag_fids: (RECOVERY, DELAYS, "ir"),
    spinsolve_fids: (RECOVERY, DELAYS, "ir"),
    rwth: (DECAY, ECHOES, "cpmg"),
    mouse: (900 * DECAY, ECHOES, "cpmg"),
}
