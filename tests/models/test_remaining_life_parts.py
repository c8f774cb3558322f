"""Each part of the regression, taken out on a real campaign where it should matter."""

from dataclasses import replace

import numpy as np
import pytest

import batdl
from batdl.evaluation.splits import protocol_cv
from batdl.models.remaining_life import RemainingLife, correction, learning


def error(train, test, age):
    model = RemainingLife(folds=3, trees=24).fit(train)
    alive = [cell for cell in test if (model.fade(cell).life or 0) > age]
    forecasts = model.predict([cell.until(age) for cell in alive])
    return np.mean(
        [abs(f.life / model.fade(c).life - 1) for f, c in zip(forecasts, alive, strict=True)]
    )


def held_out(cells, age):
    fold = protocol_cv(cells, 0)[0]
    return fold.train, fold.tests["test"], age


def in_progress(cells, age):
    return [cell if cell.cycle_life <= age else cell.until(age) for cell in cells], cells, age


def no_process(patch):
    patch.setattr(correction, "fit_landmark", lambda *_: [])


def no_trees(patch):
    """The process's member starts from the trees, so it goes with them."""
    patch.setattr(correction, "_PRIORS", correction._PRIORS * [1, 1, 0, 0])


def no_blind_trees(patch):
    patch.setattr(correction, "_PRIORS", correction._PRIORS * [1, 0, 1, 1])
    patch.setattr(correction, "_BEYOND_EVIDENCE", np.eye(4)[0])


def no_running_rows(patch):
    rows = learning._rows

    def finished_only(*arguments):
        found = rows(*arguments)
        return replace(found, weight=found.finished * 1.0)

    patch.setattr(learning, "_rows", finished_only)


@pytest.mark.parametrize(
    ("take_out", "data", "cut", "age"),
    [
        (no_process, "severson", held_out, 100),
        (no_trees, "tju", held_out, 100),
        (no_blind_trees, "hust", in_progress, 1397),
        (no_running_rows, "isu", in_progress, 81),
    ],
)
def test_the_error_grows_without_it(take_out, data, cut, age, mirror, monkeypatch):
    case = cut(batdl.load_data(data), age)
    whole = error(*case)
    take_out(monkeypatch)
    assert error(*case) > 1.05 * whole
