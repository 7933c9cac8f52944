"""Running each contender in a process of its own, with no compile cache."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

HERE = Path(__file__).resolve().parent


def run(*command: object) -> str:
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def timings(*command: object) -> tuple[str, pd.DataFrame]:
    """The version and the runs, from the JSON on the last line of output."""
    result = json.loads(run(*command).strip().splitlines()[-1])
    return result["version"], pd.DataFrame(result["runs"])
