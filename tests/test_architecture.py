import ast
import inspect

import pytest
from conftest import ROOT

import bayesrel as br

FLOORS = [
    "_version errors text atomic progress tables numerics",
    "rows sketch families samples schemes observed priors systems interference",
    "model",
    "inference",
    "workflow studies",
    "plots io datasets",
    "cli report __main__",
]
FLOOR_OF = {name: level for level, names in enumerate(FLOORS) for name in names.split()}


def test_imports_run_one_way():
    for path in (ROOT / "bayesrel").rglob("*.py"):
        home = path.relative_to(ROOT / "bayesrel").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesrel.") and home != "__init__":
                assert FLOOR_OF[node.module.split(".")[1]] <= FLOOR_OF[home], f"{path} imports {node.module}"


@pytest.mark.parametrize("name", [name for name in br.__all__ if name != "__version__"])
def test_public_names_are_documented(name):
    assert inspect.getdoc(getattr(br, name))
    assert f"`br.{name}" in (ROOT / "docs" / "api.md").read_text()
