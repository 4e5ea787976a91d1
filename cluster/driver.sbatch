#!/usr/bin/env bash
# Run the driver itself as a Slurm job. When the job is requeued, or submitted again, the run resumes.
#
#   sbatch cluster/driver.sbatch CASE.toml RUN.zarr [--set KEY=VALUE]... [--workers N] [--cluster PROFILE.yaml]
#
# Without --workers or --cluster, the run uses this job's own cores. `sonoshape` must be on PATH, or named by $SONOSHAPE.
#
#SBATCH --job-name=sonoshape-driver
#SBATCH --cpus-per-task=4
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -euo pipefail

if (($# < 2)); then
    echo "usage: sbatch driver.sbatch CASE.toml RUN.zarr [arguments of sonoshape run]..." >&2
    exit 2
fi
case_file=$1 store=$2
shift 2

if [[ ! -e $store/zarr.json ]]; then
    arguments=(run "$case_file" --out "$store" "$@")
elif ((${SLURM_RESTART_COUNT:-0} == 0)); then
    # Submitted again, perhaps with other settings: a resume applies each --set or refuses it.
    echo "Resuming $store, with the data and settings that it holds. $case_file is not read." >&2
    arguments=(resume "$store" "$@")
else
    # Requeued. The store holds the settings, so only the placement is passed on.
    arguments=(resume "$store")
    while (($#)); do
        case $1 in
        --workers | --cluster) arguments+=("$1" "$2") && shift ;;
        --workers=* | --cluster=*) arguments+=("$1") ;;
        esac
        shift
    done
fi

# Jobs that the driver submits must not inherit this job's memory request.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU

"${SONOSHAPE:-sonoshape}" "${arguments[@]}" &
driver=$!
out_of_time=
trap : TERM # pre-empted or cancelled: Slurm tells the driver too, so wait for it to stop cleanly
trap 'out_of_time=yes; kill -TERM "$driver" 2>/dev/null || true' USR1 # two minutes before the time limit

status=0
while wait "$driver" && status=0 || status=$?; kill -0 "$driver" 2>/dev/null; do :; done

# Slurm requeues a job after pre-emption or a node's failure, but not at its time limit.
if [[ $out_of_time ]] && ((status != 0)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
