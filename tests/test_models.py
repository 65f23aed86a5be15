"""The papers' models, as they are written out in PyMC."""

import re
import runpy

import nbformat
import numpy as np
import pytest
from conftest import ROOT, shipped
from pymc.model.transform.conditioning import remove_value_transforms

import bayesrel as br

ANALYSES = {
    "abd_elfattah": "burr12_progressive_known_shape",
    "hassan": "glfr_standby",
    "mahmoud": "weibull_gamma_1",
    "mirjalili": "exponential_hybrid_2",
    "panahi": "burr12_complete",
}
MODELS = ROOT / "models"


def density_and_r(built):
    plain = remove_value_transforms(built)
    (r,) = plain.replace_rvs_by_values([plain["R"]])
    return plain.compile_fn([plain.logp(), r], inputs=plain.value_vars, mode="FAST_COMPILE")


@pytest.mark.parametrize("paper", ANALYSES)
def test_it_has_the_density_of_to_pymc(paper):
    model, rng = shipped(ANALYSES[paper]), np.random.default_rng(1)
    written, ours = map(density_and_r, (runpy.run_path(f"{MODELS / paper}.py")["model"], br.to_pymc(model)))
    for _ in range(4):
        point = {name: value * np.exp(rng.normal()) for name, value in model.density.mode().items()}
        np.testing.assert_allclose(written(point), ours(point), rtol=1e-7)


@pytest.mark.parametrize("paper", ANALYSES)
def test_its_notebook_shows_it_as_it_is(paper):
    source = (MODELS / f"{paper}.py").read_text().partition("\n\n")[2].partition("\nif __name__")[0].strip()
    assert source in [cell.source for cell in nbformat.read(ROOT / "notebooks" / f"paper_{paper}.ipynb", 4).cells]


def test_the_index_lists_every_file():
    listed = set(re.findall(r"\]\(([^)]+\.(?:py|toml))\)", (MODELS / "README.md").read_text()))
    assert listed == {
        path.relative_to(MODELS).as_posix() for kind in ("py", "toml") for path in MODELS.rglob(f"*.{kind}")
    }
