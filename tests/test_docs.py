"""The manual's code runs, its links lead somewhere, and it lists the whole API."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import jamc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if CODE.search(page.read_text())], ids=lambda page: page.name
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "__main__"}
    for block in CODE.findall(page.read_text()):
        exec(compile(block, str(page), "exec"), names)
    results = [value for value in names.values() if isinstance(value, jamc.Result) and not value.value.ndim]
    assert all(result.status.ok for result in results)


def test_docstring_examples():
    modules = (module.name for module in pkgutil.walk_packages(jamc.__path__, "jamc."))
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in modules if "__main__" not in name]
    assert sum(outcome.attempted for outcome in outcomes) and not any(outcome.failed for outcome in outcomes)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", CODE.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(?:jamc\.)?(\w+)", (ROOT / "docs" / "api.md").read_text()))
    assert set(jamc.__all__) - listed == set()
