import json
import os
import re
import shlex
import tomllib
from dataclasses import replace
from decimal import Decimal

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
from conftest import ROOT
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync

import bayesrel as br
from bayesrel.cli import main
from bayesrel.inference.nuts.compiler.backend import Compiled
from bayesrel.text import folded

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ERRORS = ROOT / "tests" / "fixtures" / "manual_errors.json"
EXAMPLE = re.compile(r"(?sm)^```(?P<language>python|sh)\n(?P<code>.*?)^```\n(\n```output\n(?P<output>.*?)^```\n)?")
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]\d+)?")
# What `seldom_collected` and `rough_rivals` do, for a notebook's kernel.
HASTEN = """
import gc, bayesrel.verdict.robust as robust
gc.freeze()
gc.set_threshold(50_000, 20, 100)
robust._TOLERANCE = float("inf")
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.stem
    )


def split(text):
    """Return a text's words, with # for each number, and those numbers."""
    return NUMBER.sub("#", text).split(), [Decimal(number.replace(",", "")) for number in NUMBER.findall(text)]


def misprints(printed, shown, errors):
    """List the numbers shown that lie further from those printed than rounding and Monte Carlo error allow."""
    found = []
    for ours, theirs, error in zip(split(printed)[1], split(shown)[1], errors, strict=True):
        place = max(ours.as_tuple().exponent, theirs.as_tuple().exponent)
        rounding = 10.0**place if place < 0 else 0
        # The difference of two runs has 1.4 times the error of one.
        if abs(float(ours - theirs)) > 1.001 * rounding + 4 * 1.4 * error + 1e-9 * abs(float(theirs)):
            found.append((str(theirs), str(ours)))
    return found


def label_of(line):
    return NUMBER.sub("", line[:20]).strip()


def printed_by(commands, shown, capsys):
    """Run commands. If what is shown ends in three dots, keep only the lines whose labels it has."""
    for line in commands.splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    lines = capsys.readouterr().out.splitlines()
    if shown.endswith("...\n"):
        labels = set(map(label_of, shown.splitlines())) - {""}
        lines = [*(line for line in lines if label_of(line) in labels), "..."]
    return folded("\n".join(lines), 116) + "\n" if shown else ""


def outputs(page, capsys):
    """Run a page's examples, and return what each prints."""
    names, printed = {}, []
    for example in EXAMPLE.finditer(page.read_text()):
        if example["language"] == "sh":
            printed.append(printed_by(example["code"], example["output"] or "", capsys))
        else:
            exec(compile(example["code"], page.name, "exec"), names)
            printed.append(capsys.readouterr().out)
    plt.close("all")
    return printed


def refresh(page, capsys, monkeypatch):
    """Rewrite a page's outputs, and measure each number's Monte Carlo error over other seeds of NUTS."""
    printed, once = outputs(page, capsys), Compiled.sample
    words, numbers = split("".join(printed))
    runs = [numbers]
    for shift in range(1, 6) if numbers else ():

        def reseeded(backend, settings, shift=shift):
            return replace(once(backend, replace(settings, seed=settings.seed + shift)), settings=settings)

        monkeypatch.setattr(Compiled, "sample", reseeded)
        other_words, others = split("".join(outputs(page, capsys)))
        assert other_words == words, "the example's words depend on its seed"
        runs.append(others)
    errors = [
        float(f"{np.std(np.array(each, float) - float(each[0]), ddof=1):.2g}") for each in zip(*runs, strict=True)
    ]
    known = json.loads(ERRORS.read_text()) | {page.name: errors}
    ERRORS.write_text("{\n" + ",\n".join(f'"{name}": {each}' for name, each in sorted(known.items())) + "\n}\n")
    blocks_of = iter(f"\n```output\n{text}```\n" if text else "" for text in printed)
    example = "```{language}\n{code}```\n"
    page.write_text(EXAMPLE.sub(lambda found: example.format(**found.groupdict()) + next(blocks_of), page.read_text()))
    monkeypatch.setattr(Compiled, "sample", once)


@pages_with("(?:python|sh)")
@pytest.mark.filterwarnings("ignore:That is beyond")
def test_page_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if os.environ.get("BAYESREL_REFRESH"):
        refresh(page, capsys, monkeypatch)
    printed, shown = outputs(page, capsys), [found["output"] or "" for found in EXAMPLE.finditer(page.read_text())]
    assert [split(text)[0] for text in printed] == [split(text)[0] for text in shown]
    assert misprints("".join(printed), "".join(shown), json.loads(ERRORS.read_text())[page.name]) == []


def test_a_wrong_number_in_the_manual_would_be_seen():
    assert misprints("30 units, 0.512 and 0.70", "31 units, 0.520 and 0.70", [0, 0.002, 0]) == [("31", "30")]
    assert misprints("0.512 and 1.2e-05", "0.530 and 1.5e-05", [0.002, 0]) == [
        ("0.530", "0.512"),
        ("0.000015", "0.000012"),
    ]


@pages_with("toml")
def test_analysis_file_examples(page, write):
    write(br.datasets.path("burr12_progressive").read_text(), "fibres.csv")
    for text in blocks(page, "toml"):
        stated, model = tomllib.loads(text), br.read_analysis(write(text, "a.toml"))
        assert (model.family, dict(model.known)) == (stated.get("family", "weibull"), stated.get("known", {}))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for page in (*PAGES, ROOT / "models" / "README.md"):
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"


@pytest.fixture(scope="session")
def kernel():
    """One kernel for all the notebooks, as PyMC takes seconds to import."""
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)(env={name: value for name, value in os.environ.items() if name != "MPLBACKEND"})
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


def refresh_notebook(path, folder):
    """Rewrite a notebook's outputs, without its progress lines and warnings, which name this machine's paths."""
    notebook, env = nbformat.read(path, 4), {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    nbclient.NotebookClient(notebook, record_timing=False).execute(cwd=folder, env=env)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        cell.metadata.pop("execution", None)
    nbformat.write(notebook, path)


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_are_saved_with_outputs(path, tmp_path, kernel):
    def kinds(notebook):
        return [
            [o.output_type for o in cell.outputs if o.output_type != "stream"]
            for cell in notebook.cells
            if cell.cell_type == "code"
        ]

    if os.environ.get("BAYESREL_REFRESH"):
        refresh_notebook(path, tmp_path)
    notebook = nbformat.read(path, 4)
    saved = kinds(notebook)
    afresh = f"import os, bayesrel.families as f; os.chdir({str(tmp_path)!r}); f._DEFINED.clear()\n%reset -f"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"{HASTEN}\n{afresh}"))
    client = nbclient.NotebookClient(notebook, km=kernel, timeout=300)
    client.execute()
    client.kc.stop_channels()
    del notebook.cells[0]
    assert kinds(notebook) == saved
    for cell in notebook.cells:
        images = [
            output.data["image/png"] for output in cell.get("outputs", []) if "image/png" in output.get("data", {})
        ]
        assert len(images) == len(set(images)), "a figure is shown twice"
