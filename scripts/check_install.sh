#!/usr/bin/env bash
# Install batdl outside the checkout, and run the README's commands from an empty folder.
#   check_install.sh wheel   from a wheel, built from the source distribution
#   check_install.sh git     from this repository's last commit, by URL
#   check_install.sh         both at once
# The dependencies come from .venv, so nothing large is installed twice.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$root/.venv/bin/python
unset PYTHONPATH

if [ $# = 0 ]; then
  if ! git -C "$root" rev-parse --verify --quiet HEAD >/dev/null; then
    echo "This is no git repository, so only the wheel is checked."
    exec bash "$0" wheel
  fi
  bash "$0" git &
  status=0
  bash "$0" wheel || status=$?
  wait $! || status=$?
  exit $status
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
quietly() { "$@" >"$scratch/log" 2>&1 || { cat "$scratch/log"; echo "Failed: $*"; exit 1; }; }

case $1 in
git) source="git+file://$root" ;;
wheel)
  quietly "$python" -m build --outdir "$scratch/dist" "$root"
  source=$(echo "$scratch"/dist/*.whl)
  ;;
*) echo "usage: $0 [wheel|git]" >&2 && exit 2 ;;
esac

packages() { "$1" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }
"$python" -m venv --without-pip "$scratch/env"
quietly "$python" -m pip --python "$scratch/env/bin/python" install --no-deps "$source"
# A path in a .pth file brings .venv's packages, but not its link to the checkout.
packages "$python" >"$(packages "$scratch/env/bin/python")/dependencies.pth"

mkdir "$scratch/empty" && cd "$scratch/empty"
PATH=$scratch/env/bin:$PATH
python - "$scratch" <<'END'
import sys

import pandas as pd

import batdl
from batdl.io.datasets.cache import manifest
from batdl.simulate.campaign import simulate_campaign

assert batdl.__file__.startswith(sys.argv[1]), batdl.__file__
assert len(manifest("severson")) == 123

cells, name = simulate_campaign(n_cells=12), "discharge_capacity_Ah"
rows = [{"cell_id": c.cell_id, "cycle": c[name].cycle, name: c[name].values} for c in cells]
pd.concat(map(pd.DataFrame, rows)).to_csv("capacity.csv", index=False)
facts = [{"cell_id": c.cell_id, "nominal_Ah": c.nominal_Ah, **c.conditions} for c in cells]
pd.DataFrame(facts).to_csv("cells.csv", index=False)
END

quietly batdl forecast capacity.csv --metadata cells.csv --spec 1000 --out forecast
test -s forecast/report.html
quick=(model=tm_seq2seq data.n_cells=20 model.training.epochs=10)
quietly batdl train "${quick[@]}"
test -s outputs/*/*-tm_seq2seq/report.html
if [ "$1" = wheel ]; then # either source packs the same files, so these need only one
  quietly batdl forecast --demo
  test -s outputs/demo/report.html
  quietly batdl train "${quick[@]}" sweep=tm_seq2seq hydra.sweeper.n_trials=1
  test -s outputs/*/*-study/best.yaml
fi
echo "Installed from $source, batdl forecasts and trains."
