"""The tables, commands and Python of docs/your-data.md, as they are written."""

import re
from pathlib import Path

from batdl.cli.main import main
from batdl.io.store import digest, read_store

PAGE = Path(__file__).parents[2] / "docs/your-data.md"


def test_the_opening_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    capacity, cells, commands, code = re.findall(r"```\w+\n(.*?)```", PAGE.read_text("utf-8"), re.S)
    Path("capacity.csv").write_text(capacity, "utf-8")
    Path("cells.csv").write_text(cells, "utf-8")
    assert [main(line.split()[1:]) for line in commands.splitlines()] == [0, 0]
    names = {}
    exec(code, names)
    assert names["cells"][1].conditions == {"temperature_C": 45, "electrolyte": "LiPF6"}
    assert digest(names["cells"]) == digest(read_store("cells.h5"))
