import os
import re
import shlex

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest
from conftest import ROOT

import bayesrel as br

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.stem
    )


def wording(text):
    """Sampled digits differ between machines, so only the words are compared."""
    return re.sub(r"-?\d[\d.,]*(e[+-]\d+)?", "#", text).split()


@pages_with("python")
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    def run(example):
        exec(compile(example["code"], page.name, "exec"), names)
        printed = capsys.readouterr().out
        if not os.environ.get("BAYESREL_REFRESH"):
            assert wording(printed) == wording(example["output"] or "")
        return f"```python\n{example['code']}```\n" + (f"\n```output\n{printed}```\n" if printed else "")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayesrel.families._DEFINED", {})
    names, text = {}, page.read_text()
    refreshed = re.sub(r"(?sm)^```python\n(?P<code>.*?)^```\n(\n```output\n(?P<output>.*?)^```\n)?", run, text)
    if os.environ.get("BAYESREL_REFRESH"):
        page.write_text(refreshed)
    plt.close("all")


def test_command_examples(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks(ROOT / "docs" / "cli.md", "sh")[0].splitlines():
        assert cli(*shlex.split(line)[1:])[0] == 0, line


@pages_with("toml")
def test_analysis_file_examples(page, write):
    write(br.datasets.path("burr12_progressive").read_text(), "fibres.csv")
    for text in blocks(page, "toml"):
        assert br.read_analysis(write(text, "a.toml")).parameters


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_are_saved_with_outputs(path, tmp_path, monkeypatch):
    def kinds(notebook):
        return [
            [o.output_type for o in cell.outputs if o.output_type != "stream"]
            for cell in notebook.cells
            if cell.cell_type == "code"
        ]

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    saved = kinds(notebook)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert kinds(notebook) == saved
    for cell in notebook.cells:
        images = [
            output.data["image/png"] for output in cell.get("outputs", []) if "image/png" in output.get("data", {})
        ]
        assert len(images) == len(set(images)), "a figure is shown twice"
