import numpy as np
import pytest

import batdl
from batdl.estimators.gaussian_process import GaussianProcess
from batdl.models.ensemble.fitting import fit_members
from batdl.training.context import Context
from batdl.uncertainty.calibration import replicate_groups
from tests.campaigns import lab_cells


@pytest.mark.parametrize(
    ("further", "expected"),
    [
        ([], {"process_detail", "linear_capacity"}),
        (["conditions"], {"process_detail", "process_all"}),
        (["channel_level"], {"process_detail", "process_all"}),
        (["curve_rate"], {"process_detail", "linear_pattern", "linear_relative"}),
    ],
)
def test_the_members_depend_on_what_was_measured(further, expected):
    blocks = dict.fromkeys(["fade", *further], np.zeros((1, 1)))
    members = batdl.create_model("ensemble").members
    assert {name for name, each in members.items() if each.suits(blocks)} == expected


def test_a_replicates_interval_does_not_depend_on_how_far_apart_the_protocols_lie():
    train = list(map(batdl.create_model("ensemble").example, lab_cells(40, scatter=0.1)))
    groups = replicate_groups(train)
    blocks = {"conditions": np.eye(groups.max() + 1)[groups]}
    members = {"ridge": GaussianProcess(linear=["conditions"])}

    def half_width(novelty):
        fit = fit_members(members, train, blocks, np.full(40, novelty), 0.8, 5, Context())
        return fit.combination.half_width(fit.by_member, np.zeros(40), replicate=True)

    np.testing.assert_allclose(half_width(1.5), half_width(1.0))
