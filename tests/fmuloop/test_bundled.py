"""Each bundled scenario meets its own checks, and each example script and each example in the manual runs."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import fmuloop as fl
from fmuloop.bundles import SCENARIOS, bundled
from fmuloop.cli import main

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_meets_its_checks(name):
    summary = fl.load_scenario(name).run().summary
    assert summary["checks"]
    assert [check for check in summary["checks"] if not check["passed"]] == []
    assert summary["status"] == "ok"


@pytest.mark.parametrize(
    "script", [p for p in sorted(SCENARIOS.glob("*.py")) if not p.name.startswith("test_")], ids=lambda p: p.name
)
def test_an_example_script_runs_and_says_something(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_on_a_page_run_and_its_links_lead_somewhere(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, title, code in BLOCK.findall(text):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("fmuloop "):
                    assert main(shlex.split(line, comments=True)[1:]) == 0, line
    links = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", BLOCK.sub("", text))
    assert [link for link in links if not (page.parent / link).exists()] == []
