#!/bin/bash
# An archive as a job array, with no scheduler: sbatch array.sbatch RAW PRODUCTS recipe.yaml
# Submit it again to finish whatever the wall time cut short.
#SBATCH --job-name=radarflow
#SBATCH --array=0-19
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=04:00:00

export NUMBA_CACHE_DIR=${TMPDIR:-/tmp}/numba-$USER
# To run only some tasks again, give the whole array's size: SHARDS=20 sbatch --array=3,7 ...
exec radarflow batch "$1" -o "$2" --recipe "$3" \
    --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}"
