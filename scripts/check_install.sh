#!/usr/bin/env bash
# Install batdl outside the checkout, and train with it from an empty folder.
#   check_install.sh wheel   from a wheel, built from the source distribution
#   check_install.sh git     from this repository's last commit, by URL
# The dependencies come from .venv, so nothing large is installed twice.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$root/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

if [ "${1:-wheel}" = git ]; then
  source="git+file://$root"
else
  "$python" -m build --outdir "$scratch/dist" "$root" >"$scratch/build.log" 2>&1 ||
    { cat "$scratch/build.log"; exit 1; }
  source=$(echo "$scratch"/dist/*.whl)
fi

packages() { "$1" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }
"$python" -m venv "$scratch/env"
"$scratch/env/bin/pip" install --quiet --no-deps "$source"
# A path in a .pth file brings .venv's packages, but not its link to the checkout.
packages "$python" >"$(packages "$scratch/env/bin/python")/dependencies.pth"

mkdir "$scratch/empty" && cd "$scratch/empty"
"$scratch/env/bin/python" -c "
import batdl, batdl.io.datasets.cache
assert batdl.__file__.startswith('$scratch'), batdl.__file__
assert len(batdl.io.datasets.cache.manifest('severson')) == 123"
quick=(model=tm_seq2seq data.n_cells=20 model.training.epochs=10)
"$scratch/env/bin/batdl" train "${quick[@]}"
"$scratch/env/bin/batdl" train "${quick[@]}" sweep=tm_seq2seq hydra.sweeper.n_trials=1
"$scratch/env/bin/batdl" forecast --demo >/dev/null
test -s outputs/demo/report.html
test -s outputs/*/*-tm_seq2seq/report.html
test -s outputs/*/*-study/best.yaml
echo "The installed package works."
