"""The example of docs/adding-a-data-set.md, added to a copy of the project."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]
USES = """
import batdl
from batdl.cli.main import main

assert main(["download", "my_lab"]) == 0
assert main(["train", "--cfg", "job", "data=my_lab"]) == 0
for cell in batdl.load_data("my_lab"):
    print(cell.cell_id, cell.protocol, cell["discharge_capacity_Ah"].values.tolist())

from batdl.run.stored import vet_config
vet_config({"_target_": "batdl.catalog.my_lab"}, batdl.__file__, ())  # its runs can be resumed
"""


def test_a_module_and_its_manifest_are_enough(tmp_path):
    page = (ROOT / "docs/adding-a-data-set.md").read_text()
    manifest, module = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    (tmp_path / "mirror/ageing").mkdir(parents=True)
    for name, last in (("A1", 2400), ("A2", 2300)):
        content = f"cycle,mAh\n1,2500\n2,{last}\n".encode()
        (tmp_path / f"mirror/ageing/{name}.csv").write_bytes(content)
        manifest = manifest.replace("HASH", hashlib.sha256(content).hexdigest(), 1)
    for folder in ("batdl", "conf"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for path, text in zip(re.findall(r"`(batdl/\S+)`", page), (manifest, module), strict=True):
        (tmp_path / path).write_text(text)

    places = {"BATDL_MIRROR": str(tmp_path / "mirror"), "BATDL_CACHE": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "-c", USES],
        cwd=tmp_path,
        env=os.environ | places,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "my_lab: 2 cells" in done.stdout
    assert "_target_: batdl.catalog.my_lab" in done.stdout
    assert done.stdout.endswith("A1 1C/1C [2.5, 2.4]\nA2 2C/1C [2.5, 2.3]\n")
