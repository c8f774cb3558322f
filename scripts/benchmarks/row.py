"""One line of the benchmark."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """`work` measured relative to `against`, and the most (or least) that it should be."""

    work: str
    against: str
    measured: float
    target: float
    at_least: bool = False
    unit: str = "×"

    @property
    def met(self) -> bool:
        return self.measured >= self.target if self.at_least else self.measured <= self.target
