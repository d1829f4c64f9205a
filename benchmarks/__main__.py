"""Run the benchmarks offline, in the current environment and without prompts.

Arguments go to ``asv run``: ``python -m benchmarks --bench norms.Speedup`` runs one class.
"""

import subprocess
import sys
from pathlib import Path

# Importing python-control afresh for every case would take far longer than the cases themselves.
LAUNCH = ["--launch-method=forkserver"] if sys.platform == "linux" else []


def asv(*arguments, stdout=None):
    return subprocess.call(
        [sys.executable, "-m", "asv", *arguments], cwd=Path(__file__).parent, stdout=stdout
    )


if __name__ == "__main__":
    failed = asv("machine", "--yes", stdout=subprocess.DEVNULL)  # it prints the questions that --yes answers
    sys.exit(failed or asv("run", "--python=same", "--show-stderr", *LAUNCH, *sys.argv[1:]))
