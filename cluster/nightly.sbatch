#!/usr/bin/env bash
#SBATCH --job-name=hazardgrid-nightly
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=08:00:00
#SBATCH --output=hazardgrid-nightly-%j.log
#SBATCH --dependency=singleton
#SBATCH --signal=B:TERM@120
#
# A nightly run:  sbatch nightly.sbatch STUDY.toml STORE [HH:MM]
#
# This job is the coordinator; the study's [cluster.slurm] table asks for the workers. With a time of day, it
# first queues itself for the next night, so that a night that fails does not end the series.
set -euo pipefail
study=${1:?give the study file} store=${2:?give the store}

if [[ -n ${3:-} ]]; then
    sbatch --begin="$(date -d "tomorrow $3" +%FT%T)" "$0" "$@"
fi

# With exec, the warning two minutes before the wall time reaches hazardgrid, which keeps what is finished.
exec "${HAZARDGRID:-hazardgrid}" run "$study" --store "$store"
