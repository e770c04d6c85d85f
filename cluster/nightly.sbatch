#!/usr/bin/env bash
#SBATCH --job-name=hazardgrid-nightly
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=08:00:00
#SBATCH --output=hazardgrid-nightly-%j.log
#SBATCH --open-mode=append
#SBATCH --dependency=singleton
#SBATCH --signal=B:TERM@120
#
# A nightly run:  sbatch [OPTIONS] nightly.sbatch STUDY.toml STORE [HH:MM]
#
# This job is the coordinator; the study's [cluster.slurm] table asks for the workers. With a time of day, it
# first queues itself for the next night, so that a night that fails does not end the series. The next job keeps
# this one's name, partition, account, QOS, cores, memory and time limit. Put other options in the lines above.
set -euo pipefail
study=${1:?give the study file} store=${2:?give the store} clock=${3:-}

# Days are counted in UTC, where each has 24 hours.
day_after() { date -u -d "$1 + 1 day" +%F; }

# In seconds since 1970. On the night when the clocks skip that time, an hour later.
moment() {
    date -d "$1 $clock" +%s 2>/dev/null || date -d "$(date -u -d "$1 $clock UTC + 1 hour" '+%F %T')" +%s
}

queue_next_night() {
    local today night begin series queued options=()
    today=$(date +%F)
    # A job that has waited in the queue until after midnight still belongs to its own night.
    night=$(day_after "${HAZARDGRID_NIGHT:-$today}")
    [[ $night < $today ]] && night=$today
    begin=$(moment "$night") || return
    if ((begin <= $(date +%s))); then
        night=$(day_after "$night")
        begin=$(moment "$night") || return
    fi

    # A job that SLURM has requeued, or a second one by hand, finds the next night already there.
    series=hazardgrid-$(printf '%s\n' "$PWD" "$@" | cksum | cut -d' ' -f1)
    if queued=$(squeue --noheader --all --user="$(id -u)" --states=PENDING --format=%k); then
        grep -qxF "$series" <<<"$queued" && return
    elif ((${SLURM_RESTART_COUNT:-0})); then
        return 1
    fi

    keep() { [[ $2 =~ ^(|\(null\)|N/A|INVALID|NOT_SET)$ ]] || options+=("--$1=$2"); }
    keep job-name "${SLURM_JOB_NAME:-}"
    keep partition "${SLURM_JOB_PARTITION:-}"
    keep account "${SLURM_JOB_ACCOUNT:-}"
    keep qos "${SLURM_JOB_QOS:-}"
    keep cpus-per-task "${SLURM_CPUS_PER_TASK:-}"
    keep mem "${SLURM_MEM_PER_NODE:-}"
    keep time "$(squeue --noheader --jobs="${SLURM_JOB_ID:-}" --format=%l || true)"
    HAZARDGRID_NIGHT=$night env -u SLURM_RESTART_COUNT \
        sbatch --begin="$(date -d "@$begin" +%FT%T)" --comment="$series" "${options[@]}" "$0" "$@"
}

if [[ -n $clock ]]; then
    for pause in 5 30 last; do
        queue_next_night "$@" && break
        if [[ $pause == last ]]; then
            echo "nightly.sbatch: the next night is NOT queued; submit it by hand" >&2
        else
            sleep $pause
        fi
    done
fi

# The first try's node may have failed while it held the store's lock, which lapses in two minutes.
if ((${SLURM_RESTART_COUNT:-0})) && [[ -n $(find "$store/.lock" -mmin -2 2>/dev/null) || $store == s3://* ]]; then
    sleep 120
fi

# With exec, the warning two minutes before the wall time reaches hazardgrid, which keeps what is finished.
exec "${HAZARDGRID:-hazardgrid}" run "$study" --store "$store"
