#!/bin/bash
# One test scene for each job: sbatch examples/slurm_array.sh DATA OUT [options of imc run]
#SBATCH --array=0-28 --cpus-per-task=16 --mem=32G --time=04:00:00
set -e
data=$1 out=$2
shift 2

scenes=()
for folder in "$data"/*/*/; do
    scene=${folder#"$data"/}
    # Validation scenes lie beside the test scenes, and macOS leaves a folder in archives.
    [[ -d $folder/set_100 || $scene == __MACOSX/* ]] || scenes+=("${scene%/}")
done

# Without GoogleUrban there are 12 scenes, and the other jobs have nothing to do.
if ((SLURM_ARRAY_TASK_ID < ${#scenes[@]})); then
    imc run "$data" "$out" --scenes "${scenes[SLURM_ARRAY_TASK_ID]}" \
        --workers "$SLURM_CPUS_PER_TASK" "$@"
fi
