"""Small generated campaigns whose lives follow a known law."""

import numpy as np

from batdl.cell import CAPACITY, Cell, Channel


def law_life(temperature_C, electrolyte="A"):
    return 900 * 2 ** ((25 - temperature_C) / 20) * {"A": 1.0, "B": 1.4}[electrolyte]


def lab_cell(index, temperature_C, electrolyte, every=1, unit="cycles", scatter=0.06):
    """Health is 1 - 0.05 x - 0.15 x^4 at the share x of life. Resistance tells of luck."""
    rng = np.random.default_rng(index)
    own = rng.lognormal(0, scatter)
    life = law_life(temperature_C, electrolyte) * own
    age = np.arange(0, 1.08 * life + every, every) if every != 1 else np.arange(1, int(1.08 * life))
    share = age / life
    capacity = 2 * (1 - 0.05 * share - 0.15 * share**4 + rng.normal(0, 3e-4, len(age)))
    return Cell(
        f"c{index}",
        2.0,
        {CAPACITY: Channel(age, capacity), "dcr_mohm": Channel(age, 30 / own + 5 * share)},
        protocol=f"{temperature_C} {electrolyte}",
        conditions={"temperature_C": temperature_C, "electrolyte": electrolyte, "chamber": "old"},
        age_unit=unit,
        simulated=True,
    )


def lab_cells(count, first=0, **options):
    return [
        lab_cell(index, (25, 30, 35, 40, 45)[index % 5], "AB"[index // 5 % 2], **options)
        for index in range(first, first + count)
    ]
