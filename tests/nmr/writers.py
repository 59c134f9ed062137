"""Small files in each instrument's format. A writer returns the path and the keywords to read."""

import struct

import numpy as np
import scipy.io

ECHOES = 1e-3 * np.arange(1, 13)
DELAYS = np.geomspace(1e-3, 1.0, 4)
DECAY = np.round((8 + 2j) * np.exp(-ECHOES / 0.005), 3)
MAP = np.round(np.outer(1 - 2 * np.exp(-DELAYS / 0.05), DECAY), 3)


def lines(rows, separator=","):
    return "".join(separator.join(f"{value:.9g}" for value in row) + "\n" for row in rows)


def put(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def parameters(folder, **values):
    put(folder / "acqu.par", "".join(f"{key} = {value}\r\n" for key, value in values.items()))


def prospa_bytes(code, sizes, *arrays):
    header = b"SORPATAD1.1V" + struct.pack("<5i", code, *sizes, 1, 1)
    return header + b"".join(array.tobytes() for array in arrays)


def spinsolve(folder):
    recovery = {"tauSteps": 4, "minTau": 1, "maxTau": "1e+003", "logspace": '"yes"'}
    parameters(folder, experiment='"T1IRT2"', nrEchoes=12, echoTime="1000d", **recovery)
    return put(folder / "T1IRT2.dat", lines(MAP.view(float))), {}


def prospa(folder):
    parameters(folder, experiment='"T2"', nrEchoes=12, echoTime=1000)
    data = prospa_bytes(504, (12, 1), (1e3 * ECHOES).astype("<f4"), DECAY.astype("<c8"))
    return put(folder / "data.1d", data), {}


def geospec(folder):
    head = "[GITData]\r\n;* a comment\nTestType=106\n[Results]\nDimensions=12,4\n[Data]\n"
    x, y = np.meshgrid(1e3 * ECHOES, 1e3 * DELAYS)
    rows = np.reshape([x, y, MAP.real, MAP.imag], (4, -1)).T
    return put(folder / "core.txt", head + "X\tY\tReal\tImaginary\n" + lines(rows, "\t")), {}


def minispec(folder):
    rows = np.transpose([np.arange(12), 1e3 * ECHOES, DECAY.real, DECAY.imag])
    return put(folder / "run.dps", lines(rows, "\t")), {}


def upen(folder):
    names = "% names\n filenamedata =s.DAT\n filenameTimeX =x.dat\n filenameTimeY =y.dat\nEND"
    put(folder / "FileSetInput.par", names)
    put(folder / "FileFlag.par", " FL_typeKernel =1\n")
    put(folder / "x.dat", lines(1e3 * ECHOES[:, None]))
    put(folder / "y.dat", lines(1e3 * DELAYS[:, None]))
    return put(folder / "S.dat", lines(MAP.real, "\t")), {}


def helios(folder):
    for name, delay, train in zip("dbca", DELAYS, MAP, strict=True):
        head = [26, 1e-3, 12, 465000, 16, 0, 50, 0, 1e3 * delay, 0]
        put(folder / f"{name}.hrd", lines([head, train.real, train.imag], "\t"))
    return folder, {}


def columns(folder):
    text = "time (ms),re,im\n" + lines(np.transpose([1e3 * ECHOES, DECAY.real, DECAY.imag]))
    return put(folder / "decay.csv", text), {"kernels": "cpmg"}


def matrix(folder):
    axes = [put(folder / name, lines([axis])) for name, axis in (("a", DELAYS), ("b", ECHOES))]
    options = {"kernels": ("ir", "cpmg"), "axes": axes, "units": "s"}
    return put(folder / "matrix.txt", lines(MAP.real, " ")), options


def npy(folder):
    np.save(folder / "decay.npy", np.transpose([ECHOES, DECAY.real, DECAY.imag]))
    return folder / "decay.npy", {"kernels": "cpmg", "columns": "time (s),real,imag"}


def npz(folder):
    np.savez_compressed(folder / "map.npz", S=MAP, tau_s=DELAYS, t_ms=1e3 * ECHOES)
    return folder / "map.npz", {"kernels": ("ir", "cpmg")}


def mat(folder, compress=False):
    arrays = {"S": MAP, "tau": DELAYS, "t": ECHOES, "comment": "a rock"}
    scipy.io.savemat(folder / "map.mat", arrays, do_compression=compress)
    return folder / "map.mat", {"kernels": ("ir", "cpmg"), "units": "s"}


def compressed_mat(folder):
    return mat(folder, compress=True)


SIGNALS = {
    spinsolve: MAP,
    prospa: DECAY,
    geospec: MAP,
    minispec: DECAY,
    upen: MAP.real,
    helios: MAP,
    columns: DECAY,
    matrix: MAP.real,
    npy: DECAY,
    npz: MAP,
    mat: MAP,
    compressed_mat: MAP,
}
