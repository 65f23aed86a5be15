import ast
import graphlib
import inspect
import re

import pytest
from conftest import ROOT
from IPython.core.completer import provisionalcompleter
from IPython.core.interactiveshell import InteractiveShell

import bayesrel as br
from bayesrel.families import BUILT_IN

FLOORS = [
    "_version errors",
    "text syntax options vocabulary",
    "utilities numerics",
    "priors",
    "families",
    "data reliability",
    "model",
    "reading inference",
    "verdict",
    "results",
    "workflow",
    "plots datasets",
    "cli report __main__",
]
FLOOR_OF = {name: level for level, names in enumerate(FLOORS) for name in names.split()}
PACKAGE = ROOT / "bayesrel"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imported(source):
    """Name the package's modules that some source imports, inside functions and for type checking too."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                names.add(submodule if submodule.removeprefix("bayesrel.") in MODULES else node.module)
        elif isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
    return {name.removeprefix("bayesrel.") for name in names if name.startswith("bayesrel.")}


IMPORTS = {name: imported(path.read_text()) - {name} for name, path in MODULES.items()}


def folder(module):
    return module.split(".")[0]


def test_imports_run_downward():
    for module, others in IMPORTS.items():
        for other in others:
            assert FLOOR_OF[folder(other)] <= FLOOR_OF[folder(module)], f"{module} imports {other}"


def test_there_are_no_circles():
    folders = {}
    for module, others in IMPORTS.items():
        folders.setdefault(folder(module), set()).update(set(map(folder, others)) - {folder(module)})
    for graph in (IMPORTS, folders):
        assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_a_circle_would_be_seen():
    hidden = "if TYPE_CHECKING:\n    from bayesrel.families.base import Family"
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(IMPORTS | {"numerics.rows": imported(hidden)}).prepare()


@pytest.mark.parametrize("name", [name for name in br.__all__ if name != "__version__"])
def test_public_names_are_documented(name):
    found = getattr(br, name)
    if inspect.isfunction(found):
        described = re.findall(r"\w+", inspect.getdoc(found).partition("Parameters\n")[2])
        assert set(inspect.signature(found).parameters) <= set(described)
    assert f"`br.{name}" in (ROOT / "docs" / "api.md").read_text()


@pytest.mark.parametrize("kind", ["StressStrength", "Sample", "Fit"])
def test_tab_completion_shows_what_the_manual_lists(kind, jute_fit):
    (row,) = re.findall(rf"(?m)^\| `br\.{kind}\b.*", (ROOT / "docs" / "api.md").read_text())
    listed = set(re.findall(r"`([a-z_]+)[`(]", row))
    if kind == "StressStrength":
        listed |= set(inspect.signature(br.StressStrength).parameters)
    found = {"StressStrength": jute_fit.model, "Sample": jute_fit.model.strength, "Fit": jute_fit}[kind]
    shell = InteractiveShell(user_ns={"found": found})
    with provisionalcompleter():
        offered = {each.text.removeprefix("found").lstrip(".") for each in shell.Completer.completions("found.", 6)}
    assert offered == listed


def test_no_family_is_told_apart_by_its_name():
    names = "|".join(BUILT_IN)
    for module, path in MODULES.items():
        assert not re.search(rf'name (==|!=|in) \(?"({names})"', path.read_text()), module
