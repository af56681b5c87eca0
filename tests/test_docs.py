"""The manual's code runs and prints what it is shown to, its links lead somewhere, and it lists the API."""

import doctest
import importlib
import math
import pkgutil
import re
import shutil
from pathlib import Path

import pytest

import jamc

ROOT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
# A block of code, and the block of text directly below it that shows what it prints.
CODE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"
FIGURE = re.compile(rf"(?<![\w.])({NUMBER})(?: \+- ({NUMBER}))?")


def disagreements(shown, printed):
    """A figure holds to one unit in its last digit shown, plus four of its standard errors if it has one."""
    if FIGURE.sub("", shown).split() != FIGURE.sub("", printed).split():
        return [printed]
    found = []
    for (theirs, their_error), (ours, our_error) in zip(
        FIGURE.findall(shown), FIGURE.findall(printed), strict=True
    ):
        digits, _, exponent = theirs.partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        errors = float(their_error or 0), float(our_error or 0)
        if abs(float(ours) - float(theirs)) > unit + 4 * math.hypot(*errors) or max(errors) > 3 * min(errors):
            found.append(f"{ours} +- {our_error}, shown as {theirs} +- {their_error}")
    return found


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("value 4.4785 +- 0.0002, 68.4% early", True),
        ("value 4.4805 +- 0.0002, 68.4% early", False),
        ("value 4.4778 +- 0.02, 68.4% early", False),
        ("value 4.4778 +- 0.0002, 70.1% early", False),
        ("value nan +- nan, 68.4% early", False),
        ("price 4.4778 +- 0.0002, 68.4% early", False),
    ],
)
def test_a_wrong_figure_is_noticed(printed, agrees):
    assert (disagreements("value 4.4778 +- 0.0002, 68% early", printed) == []) == agrees


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if CODE.search(PAGES[page])], ids=lambda page: page.name
)
def test_the_code_on_a_page_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples" / "desk", "examples/desk")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names, wrong = {"__name__": "__main__"}, []
    for code, shown in CODE.findall(PAGES[page]):
        exec(compile(code, str(page), "exec"), names)
        wrong += disagreements(shown, capsys.readouterr().out)
    assert not wrong, "\n".join(wrong)
    results = [value for value in names.values() if isinstance(value, jamc.Result) and not value.value.ndim]
    assert all(result.status.ok for result in results)


@pytest.mark.slow
def test_docstring_examples():
    modules = (module.name for module in pkgutil.walk_packages(jamc.__path__, "jamc."))
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in modules if "__main__" not in name]
    assert sum(outcome.attempted for outcome in outcomes) and not any(outcome.failed for outcome in outcomes)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", CODE.sub("", PAGES[page]))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(?:jamc\.)?(\w+)", PAGES[ROOT / "docs" / "api.md"]))
    assert set(jamc.__all__) - listed == set()


def test_every_public_name_has_an_example():
    modules = (jamc, jamc.plot, jamc.reference)
    docstrings = {name: getattr(module, name).__doc__ or "" for module in modules for name in module.__all__}
    lacking = {name for name, text in docstrings.items() if ">>> import jamc" not in text}
    assert lacking == set()
    assert [name for name, text in docstrings.items() if "+SKIP" in text] == []
