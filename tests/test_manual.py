"""The manual's examples run as they are written, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import batdl
from batdl.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("model", ["dense", "slope"])
def test_the_example_models_train_and_beat_the_mean(model, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    words = [f"model={model}", f"hydra.run.dir={tmp_path}"]
    assert main(["train", "--config-dir", str(ROOT / "examples/conf"), *words]) == 0
    run = batdl.Run(tmp_path)
    assert run.metrics["train"]["life_mape"] < run.baseline_metrics["train"]["life_mape"]


def test_the_python_api_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert names["forecast"].life_at(0.9) < names["forecast"].life
    assert names["run"].finished


def test_the_remaining_life_example_runs(capsys):
    page = (ROOT / "docs/models/remaining-life.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    rows = [list(map(int, line.split())) for line in capsys.readouterr().out.splitlines()]
    assert len(rows) == 3
    assert all(row == sorted(row) for row in rows)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
