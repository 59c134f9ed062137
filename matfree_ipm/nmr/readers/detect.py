"""Tell a format by its content and by the files beside it, and call its reader."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matfree_ipm.nmr.readers import arrays, folders, nifti
from matfree_ipm.nmr.readers.instruments import (
    auxiliary,
    geospec,
    helios,
    magritek,
    magritek_files,
    minispec,
    tecmag,
    topspin,
    upen,
)
from matfree_ipm.nmr.readers.instruments.prospa import MAGIC as PROSPA_MAGIC
from matfree_ipm.nmr.readers.instruments.prospa import read_prospa
from matfree_ipm.nmr.readers.limits import load_text, require_size
from matfree_ipm.nmr.readers.record import FileLayout, Recording, find_file
from matfree_ipm.nmr.readers.tables import columns, excel
from matfree_ipm.nmr.readers.tables.table import parse_table

Runs = tuple[list[Recording], dict[str, Any]]


def read_records(path: Path, layout: FileLayout) -> Runs:
    """The runs of a file or folder, and its named arrays if it has any."""
    if experiment := folders.topspin_experiment(path):
        return [topspin.read_topspin(experiment)], {}
    if path.is_file() and magritek_files.is_companion(path):
        return _magritek_runs(path.parent, layout)
    if path.is_file() and path.suffix.lower() == ".par":
        files = magritek_files.described_by(path, folders.data_files(path.parent))
        return _file_runs([(file.name, file) for file in files or [path]], layout)
    if not path.is_dir():
        return _read_file(path, layout)
    if series := folders.helios_series(path):
        return [_note_noise_records(helios.read_series(series), path)], {}
    if index := find_file(path, upen.INDEX_FILE):
        return [upen.read_upen(index)], {}
    if magritek_files.folder_parameters(path) or magritek_files.depths(path):
        return _magritek_runs(path, layout)
    return read_records(folders.only_source(path), layout)


def _magritek_runs(folder: Path, layout: FileLayout) -> Runs:
    if depths := magritek_files.depths(folder):
        return _file_runs(depths, layout)
    parameter_file = magritek_files.folder_parameters(folder)
    usual = magritek_files.usual_data(parameter_file) if parameter_file else None
    files = [usual] if usual else folders.data_files(folder)
    if not files:
        raise ValueError(f"{folder} holds no NMR data file")
    return _file_runs([(file.name, file) for file in files], layout)


def _file_runs(files: list[tuple[str, Path]], layout: FileLayout) -> Runs:
    """The runs of files that belong together, each under its file's label."""
    if len(files) == 1:
        return _read_file(files[0][1], layout)
    records, values = [], 0
    for label, path in files:
        for record in _read_file(path, layout)[0]:
            record.name = f"{label}, {record.name}" if record.name else label
            require_size(values := values + record.signal.size, path.parent)
            records.append(record)
    return records, {}


def _read_file(path: Path, layout: FileLayout) -> Runs:
    if nifti.is_nifti(path):
        raise ValueError(f"{path} is a NIfTI image, which is for nmr.read_stack (--stack)")
    if (named := arrays.named_arrays(path)) is not None:
        return arrays.from_arrays(named, path, layout), named
    if excel.is_workbook(path):
        return excel.read_workbook(path, layout), {}
    with path.open("rb") as file:
        start = file.read(len(PROSPA_MAGIC))
    if tecmag.MAGIC.match(start):
        return [tecmag.read_tecmag(path)], {}
    return _instrument_records(path, start == PROSPA_MAGIC, layout), {}


def _instrument_records(path: Path, binary: bool, layout: FileLayout) -> list[Recording]:
    index = find_file(path.parent, upen.INDEX_FILE)
    if index and upen.describes(index, path):
        return [upen.read_upen(index)]
    if purpose := auxiliary.purpose(path.name.lower(), folders.names_in(path.parent)):
        raise ValueError(f"{path} is {purpose}, not a run: read the data beside it")
    parameters = magritek_files.parameters_of(path)
    if binary:
        record = read_prospa(path)
        return [magritek.describe(record, path, parameters) if parameters else record]
    if folders.suffix(path) == ".tnt":
        raise ValueError(f"{path}, offset 0: the file does not start with TNT1, as Tecmag's do")
    text = load_text(path)
    if geospec.is_geospec(text):
        return [geospec.read_geospec(text, path)]
    table = parse_table(text, path)
    if helios.is_helios(table) or folders.suffix(path) == helios.SUFFIX:
        return [_note_noise_records(helios.read_train(table), path.parent)]
    if parameters:
        return magritek.from_text(table, parameters, layout)
    if folders.suffix(path) == minispec.SUFFIX:
        return minispec.read_minispec(table, layout)
    return columns.records_of(table, layout)


def _note_noise_records(record: Recording, folder: Path) -> Recording:
    names = folders.names_in(folder)
    if any(auxiliary.is_noise_record(name, names) for name in names):
        record.notes.append("Skipped the files that end in _ref.hrd, which record noise.")
    return record
