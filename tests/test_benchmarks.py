"""Each benchmark runs in its quick mode. Nothing here is timed."""

import subprocess
import sys
from pathlib import Path

import pytest

STUDIES = ["screening", "projections", "simulation", "table1"]
NAMES = [
    "accuracy",
    "arena",
    "speed",
    "scale",
    "genotypes",
    "inference",
    *(f"studies.{name}" for name in STUDIES),
]


@pytest.mark.parametrize("name", NAMES)
def test_quick_mode(name, tmp_path):
    command = [sys.executable, "-m", f"benchmarks.{name}", "--quick", "--output", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
