"""The manual's commands run as written, and print what it says that they print."""

import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import gpustat
from gpustat.output.words import TEST_NAMES
from gpustat.stats.registry import TESTS
from support import ROOT, long_cases

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


@pytest.mark.parametrize(
    "name", ["own-test.md", *long_cases("theory.md", "tutorial-data.md", "tutorial-author.md")]
)
def test_a_page_runs_as_written(name, cli, tmp_path, monkeypatch):
    page = (DOCS / name).read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    shutil.copy(DOCS / "pumps.csv", tmp_path)
    (tmp_path / "mine.py").write_text("\n".join(blocks(page, "python")))
    commands = re.findall(r"^gpustat (.*)", "".join(blocks(page, "sh")), re.M)
    assert commands

    printed = (DOCS / "pumps.csv").read_text()
    for command in commands:
        is_long = "--out" in command and not command.startswith(("efficiency", "departure", "classes"))
        done = cli(*shlex.split(command), *(["--reps", 1000] if is_long else []))
        assert done.exit_code == 0, done.stderr
        assert "warning" not in done.stderr
        printed += done.stderr + done.stdout
    quoted = "".join(blocks(page, "text")).splitlines()
    assert [line for line in quoted if line not in printed.splitlines()] == []


@pytest.mark.long
def test_the_page_on_own_studies_prints_what_it_says(cli, capsys):
    page = (DOCS / "own-study.md").read_text(encoding="utf-8")
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out == "".join(blocks(page, "text"))
    (command,) = blocks(page, "sh")
    assert "null scipy:fisk:c=3" in cli(*shlex.split(command)[1:], "--reps", 999).stdout


def test_every_test_has_its_name_source_tail_and_formula():
    page = (DOCS / "formulas.md").read_text(encoding="utf-8")
    entries = re.findall(
        r"^### `(.*?)`: (.*?)\n(.*?)^Rejects: `(.*?)`.*?Source: (.*?)\.\n", page, re.M | re.S
    )
    assert [name for name, *_ in entries] == list(TESTS)
    for name, printed, formula, rejects, source in entries:
        assert (printed, rejects, source) == (TEST_NAMES[name], TESTS[name].rejects, TESTS[name].origin)
        assert "```math" in formula or "$`" in formula


def test_every_test_has_its_reference_and_every_reference_its_bibtex():
    page = (DOCS / "references.md").read_text(encoding="utf-8")
    assert [name for name in TESTS if f"`{name}`" not in page] == []
    keys = re.findall(r"^@\w+{(.*),$", (DOCS / "references.bib").read_text(encoding="utf-8"), re.M)
    assert keys == re.findall(r"`([\w-]+)` \|$", page, re.M)
    assert len(set(keys)) == len(keys) > 40


@pytest.mark.long
def test_the_readmes_table_is_what_its_command_prints(cli):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    command = re.search(r"\.venv/bin/gpustat (.*)", readme)[1]
    exec(blocks(readme, "python")[0], {})
    printed = cli(*shlex.split(command)).stdout.splitlines()
    assert [line for line in blocks(readme, "text")[0].splitlines() if line not in [*printed, "..."]] == []


def test_the_readme_links_to_files_that_exist():
    targets = re.findall(r"\]\(([^)#:]+)[)#]", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert len(targets) > 10
    assert [target for target in targets if not (ROOT / target).is_file()] == []


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (DOCS / "reference.md").read_text(), re.M)
    assert sorted(listed) == sorted(gpustat.__all__)


def test_the_citation_has_this_version():
    assert f"\nversion: {gpustat.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.long
def test_the_notebook_runs_and_ends_in_a_report(tmp_path):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.read(ROOT / "docs/colab.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    report = "".join(output["text"] for output in notebook.cells[-1].outputs)
    assert report.startswith(f"gpustat {gpustat.__version__}, Python")
    assert ": passed\n" in report
    assert "the whole command, for 5e8 draws" in report
    assert report.count("million samples a second") == 3


def examples_in_docstrings():
    for name in gpustat.__all__:
        examples = doctest.DocTestParser().get_examples(getattr(gpustat, name).__doc__ or "")
        if examples:
            yield name, "import gpustat\nfrom gpustat import *\n" + "".join(each.source for each in examples)


@pytest.mark.long
def test_our_own_examples_pass_mypy(tmp_path):
    pytest.importorskip("mypy")
    pages = [ROOT / "README.md", *DOCS.glob("*.md")]
    scripts = {page.stem: "\n".join(blocks(page.read_text(encoding="utf-8"), "python")) for page in pages}
    for name, script in [*scripts.items(), *examples_in_docstrings()]:
        if script:
            (tmp_path / f"example_{name.replace('-', '_')}.py").write_text(script, encoding="utf-8")
    options = "--config-file", os.devnull, "--ignore-missing-imports", "--follow-imports", "silent"
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "--cache-dir", tmp_path / "cache", *tmp_path.glob("*.py")],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("name", gpustat.__all__)
def test_a_public_docstring_has_every_parameter_in_order_and_every_attribute(name):
    public = getattr(gpustat, name)
    sections = dict(re.findall(r"^(\w+)\n-+\n(.*?)(?=\n\n|\Z)", inspect.getdoc(public), re.M | re.S))
    if inspect.isfunction(public):
        described = re.findall(r"^(\w+) : ", sections.get("Parameters", ""), re.M)
        assert described == list(inspect.signature(public).parameters)
        assert "--" not in sections.get("Parameters", "")
    elif issubclass(public, gpustat.Result):
        properties = [key for key, value in vars(public).items() if isinstance(value, property)]
        assert [key for key in properties if key[0] != "_" and key not in sections["Attributes"]] == []
