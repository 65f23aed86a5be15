import gc
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import bayesrel as br
from bayesrel.cli import main
from bayesrel.model.variants import with_samples

os.environ.setdefault("MPLBACKEND", "Agg")
ROOT = Path(__file__).parent.parent
FAMILIES = {
    "exponential": {"rate": 0.3},
    "weibull": {"shape": 1.7, "scale": 3.0},
    "burr12": {"shape": 2.2, "power": 1.6, "scale": 3.0},
    "glfr": {"a": 0.2, "b": 0.1, "power": 1.4},
    "normal": {"mu": 3.0, "sigma": 0.8},
    "lognormal": {"mu": 1.0, "sigma": 0.6},
    "gumbel": {"mu": 3.0, "beta": 0.7},
    "gamma": {"shape": 2.5, "scale": 1.2},
    "loglogistic": {"shape": 3.0, "scale": 3.0},
    "gev": {"mu": 3.0, "beta": 0.7, "xi": 0.05},
    "gumbel_min": {"mu": 3.5, "beta": 0.5},
}
LITERATURE_VALUES = {
    "generalized_exponential": {"power": 2, "rate": 0.5},
    "inverse_weibull": {"shape": 3, "scale": 10},
    "lindley": {"theta": 0.4},
    "power_lindley": {"shape": 1.5, "theta": 0.2},
    "lomax": {"shape": 3, "scale": 10},
    "chen": {"shape": 0.6, "lam": 0.1},
    "gompertz": {"shape": 0.1, "scale": 4},
    "generalized_rayleigh": {"power": 1.5, "scale": 5},
    "exponentiated_weibull": {"shape": 1.5, "power": 2, "scale": 5},
    "kumaraswamy": {"a": 2, "b": 3},
    "topp_leone": {"shape": 2},
    "birnbaum_saunders": {"shape": 0.4, "scale": 10},
    "inverse_gaussian": {"mu": 10, "lam": 60},
    "pareto": {"shape": 3, "scale": 5},
    "weibull3": {"shape": 2.5, "scale": 5, "threshold": 3},
}


def shipped(name):
    return br.read_analysis(ROOT / "models" / f"{name}.toml")


def mixed_sample():
    """Every status, with counts."""
    return br.Sample.from_rows(
        [1.2, 2.0, 2.6, 3.1, 4.4, 3.5, 1.5, 2.2, 5.0],
        ["failed"] * 5 + ["censored", "left", "interval", "interval"],
        [1, 2, 1, 3, 1, 4, 2, 3, 1],
        upper=[None] * 7 + [3.0, 7.0],
    )


def weibull_pair(n=20, seed=1):
    rng = np.random.default_rng(seed)
    return 10 * rng.weibull(3, n), 6 * rng.weibull(2, n)


def quick_fit(model, **options):
    return br.fit(model, **{"random_seed": 1, "progressbar": False} | options)


def some_long(every, quick):
    """Return a test's parameters, with all but the quick ones left to the long run."""
    return [pytest.param(each, marks=() if each in quick else pytest.mark.long) for each in every]


OF_THE_SAMPLER = {"divergences", "r_hat", "effective_draws", "tail_draws"}  # the checks that a short run can fail


def failed_codes(fit):
    return {check.code for check in fit.checks if not check.passed}


def blocking(model):
    """Fit a model, and return the checks that would block its verdict, by code."""
    return {check.code: check for check in quick_fit(model).checks if check.blocks}


def says(result, words):
    return any(words in note for note in result.warnings)


@pytest.fixture(scope="session")
def jute_fit():
    return quick_fit(with_samples(shipped("jute_weibull"), br.read(br.datasets.path("jute"), unit="MPa")))


@pytest.fixture(scope="session")
def both():
    """A fit with batches and a covariate."""
    from examples.coupons import BOTH

    return quick_fit(BOTH, draws=1000)


def sentences(text):
    return len(re.findall(r"[.?](?= [A-Z]|$)", text))


@pytest.fixture(scope="session", autouse=True)
def short_doubts():
    """Hold every doubt that any test raises to three sentences, in the syntax of the interface in use."""
    from bayesrel.syntax import is_for_other_interface
    from bayesrel.verdict.checks.check import Check

    def failing(check, finding, remedy, original=Check.failing):
        is_stored = check.code in ("earlier_warning", "misread_when_fitted")
        assert is_stored or sentences(f"{finding} {remedy}") <= 3, f"{finding} {remedy}"
        assert (
            is_stored or sys._getframe(1).f_code.co_name == "read_without_doubt" or not is_for_other_interface(remedy)
        )
        return original(check, finding, remedy)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Check, "failing", failing)
        yield


@pytest.fixture(scope="session", autouse=True)
def seldom_collected():
    """PyMC's modules and graphs are millions of objects, which the collector would otherwise keep walking."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def compiled_once():
    """The tests meet some hundreds of forms of model, in no order."""
    from bayesrel.inference.nuts.compiler import backend

    backend._KEPT = 1000


@pytest.fixture(autouse=True)
def nothing_left_behind(monkeypatch):
    monkeypatch.setattr("bayesrel.families._DEFINED", {})
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def cli(capsys):
    def run(*args):
        status = main([str(arg) for arg in args])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def write(tmp_path):
    def make(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return make


@pytest.fixture
def rough_rivals(monkeypatch):
    """Leave each rival with its first draws, for a test that does not measure the robust bound's accuracy."""
    monkeypatch.setattr("bayesrel.verdict.robust._TOLERANCE", np.inf)


@pytest.fixture
def reports_without_rivals(monkeypatch):
    """Leave out the report's table of other families, which takes a dozen posteriors."""
    monkeypatch.setattr("bayesrel.report.tables.families", lambda *_: None)


@pytest.fixture
def quick_reports(monkeypatch, reports_without_rivals):
    """Leave out the report's other slow parts too: other methods and pictures."""
    import matplotlib.pyplot as plt

    monkeypatch.setattr("bayesrel.report.page._image", lambda figure: plt.close(figure) or "")
    monkeypatch.setattr("bayesrel.report.page._methods", lambda fit, diagnostics: [])
