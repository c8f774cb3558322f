import ast
import graphlib
import pkgutil
from pathlib import Path

import pytest

import batdl

PACKAGE = Path(batdl.__file__).parent


def imports_in(folder):
    """What each module imports anywhere: also inside a function, or only for type checking."""
    graph = {}
    for path in (PACKAGE / folder).rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        found = graph[".".join(parts).removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                found |= {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
    return graph


def test_the_modules_of_the_lab_import_in_no_cycle():
    order = list(graphlib.TopologicalSorter(imports_in("lab")).static_order())  # or CycleError
    assert order.index("batdl.lab.forecast.page") < order.index("batdl.lab.forecast.campaign")


def test_runs_do_not_import_the_lab():
    imported = set().union(*imports_in("run").values())
    assert not [name for name in imported if f"{name}.".startswith("batdl.lab.")]


@pytest.mark.parametrize(
    ("released", "present"),
    [
        ("campaign.backtest:Backtest", "forecast.backtest"),
        ("campaign.cache:ReadCache", "forecast.cache"),
        ("campaign.campaign:Campaign", "forecast.campaign"),
        ("campaign.campaign:forecast_campaign", "forecast.campaign"),
        ("campaign.columns:cell_columns", "forecast.columns"),
        ("campaign.history:read_history", "forecast.history"),
        ("campaign.outputs:write_campaign", "forecast.outputs"),
        ("campaign.page:campaign_page", "forecast.page"),
        ("predict:predict_to_folder", "predict"),
        ("whatif:whatif", "whatif.profile"),
        ("whatif_conditions:planned_cells", "whatif.conditions"),
        ("whatif_outputs:write_whatif", "whatif.profile_outputs"),
    ],
)
def test_the_released_paths_lead_to_the_lab(released, present):
    assert pkgutil.resolve_name(f"batdl.run.{released}").__module__ == f"batdl.lab.{present}"
