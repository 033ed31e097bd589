"""Run every bench_*.py here, or those named, each in a process of its own on one core."""

import os
import subprocess
import sys
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def main(names):
    folder = Path(__file__).parent
    scripts = [folder / f"bench_{name}.py" for name in names] or sorted(folder.glob("bench_*.py"))
    failed = False
    for script in scripts:
        print(
            f"\n## {script.stem.removeprefix('bench_')}\n\n| Measure | Value |\n|---|---|",
            flush=True,
        )
        failed |= (
            subprocess.run([sys.executable, script], env=os.environ | ONE_THREAD).returncode != 0
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
