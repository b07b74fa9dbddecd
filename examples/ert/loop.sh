#!/bin/sh
# Match the tutorial's field to its waterflood. ERT runs the members, and lithogen updates them.
# Usage: sh loop.sh [MEMBERS [STEPS]]
set -eu
cd "$(dirname "$0")"
export MEMBERS="${1:-40}" STEP
steps="${2:-4}"
mkdir out  # This stops if an earlier loop's runs are there, which could pass for this one's.

# ERT needs the grid of its fields as EGRID.
python -c "import xtgeo; xtgeo.grid_from_file('../field/grid.roff').to_file('out/grid.EGRID', 'egrid')"
lithogen run ../field/match.toml -n "$MEMBERS" -o out/step0.npz

for STEP in $(seq 0 "$steps"); do
    ert ensemble_experiment field.ert --disable-monitoring \
        --experiment-name "step$STEP" --current-ensemble "step$STEP"
    set -- "out/step$STEP.npz" --predicted "out/step$STEP/realization-*/iter-0" \
        --observed observations.txt
    if [ "$STEP" -lt "$steps" ]; then
        lithogen assimilate "$@" --inflation "$steps" -o "out/step$((STEP + 1)).npz"
    else
        lithogen assimilate "$@" --score-only -o out/matched.npz --report out/matched.html
    fi
done
