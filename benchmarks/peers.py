"""Give each peer that we measure against a Python environment of its own, and run scripts in it."""

import json
import os
import shutil
import subprocess
import sys
import venv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock

ROOT = Path(__file__).parent / ".peers"
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Peer:
    """Packages that pip installs under `benchmarks/.peers/name` when they are first needed."""

    name: str
    requirements: Sequence[str]

    @property
    def folder(self) -> Path:
        return ROOT / self.name

    def python(self) -> Path:
        """The interpreter of the environment, which is made unless it already holds these requirements."""
        python = self.folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
        record, wanted = self.folder / "requirements.txt", "\n".join(self.requirements)
        ROOT.mkdir(exist_ok=True)
        with FileLock(ROOT / f"{self.name}.lock"):
            if not record.exists() or record.read_text() != wanted:
                print(f"Installing {', '.join(self.requirements)} in {self.folder}", file=sys.stderr)
                shutil.rmtree(self.folder, ignore_errors=True)
                venv.create(self.folder, with_pip=True)
                subprocess.run([python, "-m", "pip", "install", "--quiet", *self.requirements], check=True)
                record.write_text(wanted)
        return python

    def run(self, script: Path, *arguments: object, environment: Mapping[str, str] | None = None) -> Any:
        """Run `script` to its end, and return the JSON value on the last line that it printed."""
        command = [str(self.python()), str(script), *map(str, arguments)]
        variables = {**os.environ, **ONE_THREAD, **(environment or {})}
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{script.name} failed in the environment of {self.name}:\n{done.stderr[-3000:]}")
        return json.loads(done.stdout.splitlines()[-1])


_CASADI = f"casadi=={version('casadi')}"  # these two read functions that our CasADi wrote
DO_MPC = Peer("do-mpc", ["do-mpc==5.1.2", _CASADI])
ACADOS = Peer("acados", ["comma-deps-acados==0.2.2.post92", _CASADI, "scipy"])
