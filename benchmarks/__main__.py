"""Run the benchmarks offline, in the current environment and without prompts.

Arguments go to ``asv run``: ``python -m benchmarks --bench norms.Speedup`` runs one class.
"""

import subprocess
import sys
from pathlib import Path


def asv(*arguments):
    return subprocess.call([sys.executable, "-m", "asv", *arguments], cwd=Path(__file__).parent)


if __name__ == "__main__":
    sys.exit(asv("machine", "--yes") or asv("run", "--python=same", "--show-stderr", *sys.argv[1:]))
