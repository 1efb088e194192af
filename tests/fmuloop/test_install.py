"""The package works away from the checkout, installed either way that users install it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a git checkout")


def call(*command, cwd, **variables):
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel_from_source_archive(folder):
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder / "dist", ROOT, cwd=folder)
    return next((folder / "dist").glob("*.whl"))


@pytest.mark.parametrize(
    "source", [wheel_from_source_archive, lambda folder: f"git+{ROOT.as_uri()}"], ids=["wheel", "git"]
)
def test_both_demos_run_from_an_installed_package(source, tmp_path):
    # The new environment borrows this one's dependencies through a path file, which does not bring the checkout along.
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    packages = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=tmp_path).strip())
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed"]
    call(python, "-m", "pip", "install", *options, source(tmp_path), cwd=tmp_path)

    assert call(python, "-c", "import cosim; print(cosim.__file__)", cwd=tmp_path).startswith(str(packages))
    assert not (packages / "scenarios").exists()
    for name in ("reactor", "helicopter"):
        printed = call(python.with_name("fmuloop"), "run", name, cwd=tmp_path, FMULOOP_CACHE=str(tmp_path / "cache"))
        assert "checks passed" in printed
