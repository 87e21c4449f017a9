"""The manual's links lead somewhere, it names every command and function, and its example runs."""

import re
import shlex
import subprocess
import sys

import pytest

import otolab
from tests.commands import otolab as run
from tests.needs import ROOT
from tests.releases.release import surface

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of(PAGES[0])] == []


def test_every_command_and_function_is_named():
    commands = set(surface()["commands"]) - {"interface"}  # that is plain `otolab`
    assert [name for name in commands if f"`{name}" not in text_of("docs/commands.md")] == []
    names = set(otolab.__all__) - {"__version__"}
    assert [name for name in names if name not in text_of("docs/api.md")] == []


@pytest.mark.trial
def test_the_api_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", text_of("docs/api.md"), re.DOTALL)
    exec(example, {})
    assert capsys.readouterr().out.endswith("present\n")


def test_the_readme_s_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^otolab .*", text_of("README.md"), re.MULTILINE):
        done = run(*shlex.split(line, comments=True)[1:])
        assert done.code == 0, done.err
    assert "present" in done.out


def unknown_words(words, known):
    """Of one command line. `known` holds each command's flags, or its own commands."""
    while words and isinstance(known.get(words[0]), dict):
        known, words = known[words[0]], words[1:]
    if any(isinstance(flags, dict) for flags in known.values()):
        return [word for word in words[:1] if word.islower() and word[0].isalpha()]
    return [word for word in words if re.fullmatch("--[a-z-]+", word) and word not in known]


def test_every_command_in_the_manual_exists_with_its_flags():
    known = surface()["commands"]
    assert unknown_words(["export", "pdf"], known) == ["pdf"]
    assert unknown_words(["qc", "a.edf", "--protocl", "x"], known) == ["--protocl"]
    manual = "\n".join(map(text_of, PAGES))
    blocks = "".join(re.findall(r"```sh\n(.*?)```", manual, re.DOTALL))
    lines = re.findall(r"^otolab ([^#\n]*)", blocks, re.MULTILINE)
    lines += re.findall(r"`otolab ([^`]*)`", manual)
    wrong = [line for line in lines if set(unknown_words(line.split(), known)) - {"--help"}]
    assert len(lines) > 100
    assert wrong == []


def test_the_api_reference_and_the_citation_are_of_this_version():
    program = "from scripts.write_api_reference import *; assert PAGE.read_text('utf-8') == page()"
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True)
    assert done.returncode == 0, "run python -m scripts.write_api_reference"
    assert f"\nversion: {otolab.__version__}\n" in text_of("CITATION.cff")
