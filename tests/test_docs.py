"""Run the examples of the README and the manual, each page from top to bottom."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from bayes_cq.cli.app import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_lead_somewhere(page, tmp_path, monkeypatch, small_farm):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([\w./-]+)[)#]", text):
        assert (page.parent / target).exists()
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for arguments in re.findall("^bayes-cq (.*)", code, re.MULTILINE):
                assert main(shlex.split(arguments)) == 0
