"""The four original MATLAB files of Severson et al. (2019) and Attia et al. (2020).

Batches 1 to 3 give the 123 cells of `severson`, and batch 4 is kept whole. `charge_time_s` is the
files' own `chargetime`, which covers only the fast charge to 80%: a model that reads it does not
carry over to imported cells. Under `BATDL_MIRROR` the files are at `1/api/v1/file/<id>/download`.
"""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from batdl import cell as names
from batdl.cell import Cell, Channel
from batdl.errors import BatdlError
from batdl.io.cyclers.clock import run_forward
from batdl.io.cyclers.profiles import profile_channels, thin
from batdl.io.datasets.cache import cached, manifest
from batdl.io.datasets.download import Remote, fetch
from batdl.io.datasets.severson import NOMINAL_AH

log = logging.getLogger(__name__)

HOST = "https://data.matr.io"
_END_OF_LIFE_AH = 0.8 * NOMINAL_AH  # the papers' value
_CONTINUED_AS = {"b1c0": 7, "b1c1": 8, "b1c2": 9, "b1c3": 15, "b1c4": 16}  # in batch 2
_LEFT_OUT = {
    *(f"b1c{index}" for index in (8, 10, 12, 13, 22)),  # stopped early
    *(f"b2c{index}" for index in (1, *_CONTINUED_AS.values())),  # b2c1 died at 148 cycles
    *(f"b3c{index}" for index in (2, 23, 32, 37, 42, 43)),  # dropped by the paper
}
_SUMMARY = {
    "QDischarge": (names.CAPACITY, 1),
    "QCharge": (names.CHARGE_CAPACITY, 1),
    "IR": (names.RESISTANCE, 1),
    "Tmin": (names.MIN_TEMPERATURE, 1),
    "Tavg": (names.MEAN_TEMPERATURE, 1),
    "Tmax": (names.MAX_TEMPERATURE, 1),
    "chargetime": (names.CHARGE_TIME, 60),
}
_CURVES = {"Qdlin": names.CAPACITY_CURVE, "Tdlin": names.TEMPERATURE_CURVE}
_CHARGING_C = 0.01  # a limit: a lower C-rate is a rest


def load(path: str | Path | None = None) -> list[Cell]:
    """Every channel over the whole life of 168 cells. The files are converted once and cached.

    Args:
        path: A folder with some or all of the files. Without it they are downloaded (11 GB).
    """
    if path is None:
        return cached("matr-1", lambda downloads: _convert(_download(downloads)))
    files = _find(Path(path).expanduser())
    stamps = [(str(f.resolve()), f.stat().st_size, f.stat().st_mtime_ns) for f in files.values()]
    key = hashlib.sha256(repr(stamps).encode()).hexdigest()[:12]
    return cached(f"matr-1-{key}", lambda _: _convert(files))


def _download(folder: Path) -> dict[str, Path]:
    rows = manifest("matr")
    remotes = [Remote(HOST, f"1/api/v1/file/{row['id']}/download", row["sha256"]) for row in rows]
    paths = fetch(remotes, folder, "matr (11 GB)")
    return {row["batch"]: path for row, path in zip(rows, paths, strict=True)}


def _find(folder: Path) -> dict[str, Path]:
    files, missing = {}, []
    for row in manifest("matr"):
        name = f"{row['date']}_batchdata_updated_struct_errorcorrect.mat"
        if found := [*folder.glob(name), *sorted(folder.glob(f"{row['date']}*.mat"))]:
            files[row["batch"]] = found[0]
        else:
            missing.append(name)
    if not files:
        raise BatdlError(
            f"{folder} is not a folder with {missing[0]} or another of the four batches. Correct "
            "data.path, or leave it out to download them."
        )
    if missing:
        log.warning("%s lacks %s: those cells are left out.", folder, ", ".join(missing))
    return files


def _convert(files: Mapping[str, Path]) -> Iterator[Cell]:
    published = {row["cell_id"]: row for row in manifest("severson")}
    for batch, path in files.items():
        with _open(path) as group:
            count = group["summary"].size
        log.info("Reading batch %s: %d cells", batch, count)
        for index in range(count):
            cell_id = f"b{batch}c{index}"
            if cell_id in _LEFT_OUT:
                continue
            cell = _read_cell(path, batch, index)
            if cell_id in _CONTINUED_AS and "2" in files:
                rest = _read_cell(files["2"], "2", _CONTINUED_AS[cell_id])
                cell = _join(cell, rest, float(published[cell_id]["cycle_life"]))
            elif cell_id in _CONTINUED_AS:
                note = "its record goes on in batch 2, which is missing: its life is unknown"
                cell = replace(cell, cycle_life=None, notes=(note,))
            else:
                cell = _past_dips(cell)
            yield replace(cell, published_set=published.get(cell_id, {}).get("split", ""))


@contextmanager
def _open(path: Path) -> Iterator[h5py.Group]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file["batch"]
    except (OSError, KeyError, IndexError, ValueError, TypeError, RuntimeError) as error:
        raise BatdlError(
            f"{path} is cut short, or is not one of the data.matr.io batches ({error}). Download "
            "it again."
        ) from error


def _read_cell(path: Path, batch: str, index: int) -> Cell:
    with _open(path) as group:

        def entry(name: str) -> h5py.HLObject:
            return group.file[group[name][()].ravel()[index]]

        life = _array(entry("cycle_life"))
        protocol = _array(entry("policy_readable")).astype("<u2").tobytes().decode("utf-16-le")
        cycles = entry("cycles")
        channels = _summary(entry("summary")) | _curves(cycles, _array(entry("Vdlin")))
        channels |= _profiles(cycles)
    return Cell(
        cell_id=f"b{batch}c{index}",
        nominal_Ah=NOMINAL_AH,
        channels={name: channel for name, channel in channels.items() if len(channel)},
        protocol=protocol.removesuffix("-newstructure"),
        batch=batch,
        cycle_life=float(life[0]) if life.size and life[0] > 0 else None,
    )


def _array(dataset: h5py.Dataset) -> np.ndarray:
    """A MATLAB vector. An empty one is stored as its shape, in unsigned 64-bit integers."""
    values = dataset[()].ravel()
    return np.empty(0) if values.dtype == np.uint64 and 0 in values else values.astype(float)


def _per_cycle(cycles: h5py.Group, name: str) -> Iterator[np.ndarray]:
    file = cycles.file
    return (_array(file[reference]) for reference in cycles[name][()].ravel())


def _summary(summary: h5py.Group) -> dict[str, Channel]:
    """A zero stands for a value that was not measured."""
    cycle = _array(summary["cycle"])
    channels = {}
    for key, (name, factor) in _SUMMARY.items():
        values = factor * _array(summary[key])
        channels[name] = Channel(cycle, values).rows(np.isfinite(values) & (values > 0))
    return channels


def _curves(cycles: h5py.Group, voltage: np.ndarray) -> dict[str, Channel]:
    channels = {}
    for key, name in _CURVES.items():
        rows = {
            cycle: curve.astype(np.float32)
            for cycle, curve in enumerate(_per_cycle(cycles, key), 1)
            if curve.shape == voltage.shape and np.isfinite(curve).all() and curve.any()
        }
        if rows:
            channels[name] = Channel(np.array(list(rows)), np.array(list(rows.values())), voltage)
    return channels


def _profiles(cycles: h5py.Group) -> dict[str, Channel]:
    charges = {}
    series = zip(*(_per_cycle(cycles, key) for key in "tIVT"), strict=True)
    for cycle, (minutes, rate, voltage, celsius) in enumerate(series, 1):
        if not len(minutes) == len(rate) == len(voltage) == len(celsius) > 2:
            continue
        samples = np.array([60 * minutes, NOMINAL_AH * rate, voltage, celsius])
        samples = samples[:, np.isfinite(samples[:3]).all(axis=0)]
        # The charge ends before the discharge proper, and a resistance pulse does not end it.
        spent = np.cumsum(np.maximum(-samples[1], 0))
        charging = (samples[1] > _CHARGING_C * NOMINAL_AH) & (spent <= 0.5 * spent[-1:].sum())
        if charging.sum() > 2:
            first, last = np.flatnonzero(charging)[[0, -1]]
            run_forward(samples[0])
            charges[cycle] = thin(list(samples[:, first : last + 1]), np.array([last + 1 - first]))
    return profile_channels(np.array(list(charges)), charges.values())


def _join(first: Cell, second: Cell, life: float) -> Cell:
    offset = max(channel.cycle[-1] for channel in first.channels.values())
    channels = dict(first.channels)
    for name, later in second.channels.items():
        earlier = channels.get(name, later.rows(later.cycle < 0))
        channels[name] = replace(
            earlier,
            cycle=np.r_[earlier.cycle, later.cycle + offset],
            values=np.concatenate([earlier.values, later.values]),
        )
    return replace(first, channels=channels, cycle_life=life)


def _past_dips(cell: Cell) -> Cell:
    """The cell with its true life, where the file's label marks a passing dip in capacity."""
    if cell.cycle_life is None or names.CAPACITY not in cell:
        return cell
    later = cell[names.CAPACITY].rows(cell[names.CAPACITY].cycle > cell.cycle_life)
    if len(later) < 10 or np.median(later.values[:10]) < _END_OF_LIFE_AH:
        return cell
    below = np.r_[later.values < _END_OF_LIFE_AH, True, True, True]
    lasting = np.flatnonzero(below[:-2] & below[1:-1] & below[2:])[0]
    life = float(np.r_[later.cycle, later.cycle[-1] + 1][lasting])
    note = f"the file's life of {cell.cycle_life:g} cycles is a passing dip: taken as {life:g}"
    return replace(cell, cycle_life=life, notes=(note,))
