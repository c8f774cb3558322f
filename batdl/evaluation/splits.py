"""Ways to divide cells into training and held-out sets: the `split` config group."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from batdl.cell import Cell
from batdl.errors import BatdlError


@dataclass(frozen=True)
class Fold:
    """The cells of one fit: `val` may steer it, and the named `tests` are only scored."""

    train: list[Cell]
    val: list[Cell] = field(default_factory=list)
    tests: dict[str, list[Cell]] = field(default_factory=dict)

    def sets(self) -> dict[str, list[Cell]]:
        """The sets that have cells, by name."""
        named = {"train": self.train, "val": self.val, **self.tests}
        return {name: cells for name, cells in named.items() if cells}

    def only(self, kept: Collection[Cell]) -> Fold:
        """The fold without any other cells."""
        train, val, *tests = (
            [cell for cell in cells if cell in kept]
            for cells in (self.train, self.val, *self.tests.values())
        )
        return Fold(train, val, dict(zip(self.tests, tests, strict=True)))


Split = Callable[[Sequence[Cell], int], list[Fold]]
"""Takes the cells and a seed."""


def random(cells: Sequence[Cell], seed: int, val: float = 0.2, test: float = 0.2) -> list[Fold]:
    """One random division, with these shares for validation and testing."""
    if not (val >= 0 and test >= 0 and val + test < 1):
        raise BatdlError(f"split.val={val} and split.test={test} must be shares that sum below 1.")
    tested, validated = (max(round(share * len(cells)), int(share > 0)) for share in (test, val))
    if tested + validated >= len(cells):
        raise BatdlError(
            f"Too few cells: {len(cells)} cannot be split. Add cells or use split=all."
        )
    order = np.random.default_rng(seed).permutation(len(cells))
    test_cells, val_cells, train = (
        [cells[index] for index in sorted(part)]
        for part in np.split(order, [tested, tested + validated])
    )
    return [Fold(train, val_cells, {"test": test_cells})]


def paper(cells: Sequence[Cell], seed: int) -> list[Fold]:
    """The published training, primary and secondary sets."""
    train, primary, secondary = (
        [cell for cell in cells if cell.published_set == name]
        for name in ("train", "primary", "secondary")
    )
    if not train:
        raise BatdlError(
            "split=paper needs cells with a published split, as in data=severson. "
            "Use split=random or split=protocol_cv."
        )
    return [Fold(train, tests={"primary": primary, "secondary": secondary})]


def protocol_cv(cells: Sequence[Cell], seed: int, folds: int = 5) -> list[Fold]:
    """Cross-validation with no charging protocol on both sides of a fold."""
    groups = list(_groups(cells, "protocol", "protocol_cv").values())
    if not 2 <= folds <= len(groups):
        raise BatdlError(
            f"split.folds={folds} must be from 2 to the number of protocols, {len(groups)}. "
            "Change split.folds, or use split=random."
        )
    held_out: list[list[Cell]] = [[] for _ in range(folds)]
    for index in np.random.default_rng(seed).permutation(len(groups)):
        min(held_out, key=len).extend(groups[index])
    return [_hold_out(cells, part) for part in held_out]


def batch_out(cells: Sequence[Cell], seed: int) -> list[Fold]:
    """Each batch in turn is tested on a fit to the others."""
    groups = _groups(cells, "batch", "batch_out")
    if len(groups) < 2:
        raise BatdlError("split=batch_out needs two batches or more. Use split=protocol_cv.")
    return [_hold_out(cells, part) for part in groups.values()]


def everything(cells: Sequence[Cell], seed: int) -> list[Fold]:
    """Train on every cell, for deployment."""
    return [Fold(list(cells))]


def inner_folds(outer: Fold, seed: int, folds: int) -> list[Fold]:
    """Cross-validation inside a fold's training cells, for choosing settings.

    The fold's test cells appear nowhere. Protocols stay together where there are enough of them.
    """
    cells = outer.train
    if not 2 <= folds <= len(cells):
        raise BatdlError(f"Cannot cross-validate {len(cells)} training cells in {folds} folds.")
    protocols = {cell.protocol for cell in cells}
    if "" not in protocols and len(protocols) >= 2 * folds:
        inner = protocol_cv(cells, seed, folds)
    else:
        parts = np.array_split(np.random.default_rng(seed).permutation(len(cells)), folds)
        inner = [_hold_out(cells, [cells[index] for index in part]) for part in parts]
    return [Fold(fold.train, outer.val, {"cv": fold.tests["test"]}) for fold in inner]


def _groups(cells: Sequence[Cell], fact: str, split: str) -> dict[str, list[Cell]]:
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        if not getattr(cell, fact):
            raise BatdlError(
                f"split={split} needs each cell's {fact}, and {cell.cell_id} has none. Give it in "
                "`batdl import --metadata`, or use split=random."
            )
        groups.setdefault(getattr(cell, fact), []).append(cell)
    return dict(sorted(groups.items()))


def _hold_out(cells: Sequence[Cell], held_out: Sequence[Cell]) -> Fold:
    held = set(held_out)
    return Fold(
        [c for c in cells if c not in held], tests={"test": [c for c in cells if c in held]}
    )
