"""What a formula must do to earn "agrees"."""

import itertools
import json

import numpy as np
import pytest
from conftest import ROOT, quick_fit, shipped
from examples.formulas import RIGHT, WRONG, density, of_posterior, sampler
from scipy import signal, special, stats

import bayesrel as br
from bayesrel.inference.methods.estimators import request_for
from bayesrel.model.variants import with_samples
from bayesrel.workflow.validation.answers import scores_of_draws
from bayesrel.workflow.validation.data_sets import data_sets

JUTE = br.StressStrength(*br.datasets.jute(), "exponential", priors={"rate": "Gamma(0, 0)"})
HYBRID = br.StressStrength(
    *br.datasets.jute_hybrid(1), "exponential", priors={"strength_rate": "Gamma(2, 1)", "stress_rate": "Gamma(3, 5)"}
)
MEAN = RIGHT["euler"]


@pytest.fixture(scope="module")
def jute():
    return quick_fit(JUTE, draws=4000)


def check(fit, formulas, **options):
    return br.validate(fit, formulas, **{"methods": [], "random_seed": 1, "progressbar": False} | options)


def remark(result, name):
    return next((note for note in result.table.attrs["notes"] if note.startswith(f"{name}: ")), "")


def test_a_slip_within_monte_carlo_error_is_an_approximation_with_its_error(jute):
    result = check(jute, RIGHT | WRONG)
    assert result.table["verdict"][1:].tolist() == ["agrees"] * len(RIGHT) + ["approximation"] * len(WRONG)
    assert result.ok
    assert result.table.loc["shapes", "error"] == pytest.approx(WRONG["shapes"](JUTE) - MEAN(JUTE), rel=1e-6)
    assert "an error of up to 5e-07 could have gone unseen" in repr(result)


def test_with_nothing_exact_an_error_of_the_size_that_could_go_unseen_is_seen():
    fit = quick_fit(br.StressStrength(*br.datasets.jute(), "burr12"), draws=1000)
    mean = fit.draws["R"].mean()
    unseen = check(fit, {"mine": lambda _: mean}).table.loc["mine", "unseen"]
    formulas = {"half": lambda _: mean + unseen / 2, "whole": lambda _: mean + unseen, "mirrored": lambda _: 1 - mean}
    result = check(fit, formulas)
    assert result.table["verdict"][1:].tolist() == ["agrees", "disagrees", "disagrees"]
    assert result.diagnoses["mirrored"] == ["1 - R, the failure probability"]
    with pytest.raises(br.NotApplicableError, match="needs an exact answer"):
        check(fit, formulas, datasets=5)


def test_a_typed_number_is_judged_to_its_last_digit(jute, cli):
    verdicts = {
        0.5174: "agrees",
        0.52: "agrees",
        0.5175: "approximation",
        "0.520": "approximation",
        0.5: "disagrees",
        (0.517, 0.39, 0.64): "agrees",
        (0.517, 0.39, 0.6416): "approximation",
    }
    result = check(jute, {str(i): typed for i, typed in enumerate(verdicts)})
    assert result.table["verdict"][1:].tolist() == list(verdicts.values())
    values = ["--value", "a=0.49", "--value", "b=0.480", "--value", "c=0.480", "--approximation", "c"]
    found = json.loads(cli("validate", ROOT / "models" / "weibull_gamma_1.toml", *values, "--seed", 1, "--json")[1])
    assert [row["verdict"] for row in found["rows"][-3:]] == ["agrees", "disagrees", "unchecked"]


def test_generated_data_catch_each_slip_and_pass_right_formulas(jute):
    result = check(jute, RIGHT | WRONG, datasets=40)
    assert result.table["verdict"][1:].tolist() == ["agrees"] * len(RIGHT) + ["disagrees"] * len(WRONG)
    assert not result.ok and result.diagnoses["median"] == ["the posterior median"]
    assert result.trials.groupby("formula")["passed"].all().to_dict() == {name: name in RIGHT for name in RIGHT | WRONG}
    assert not check(result.worst["shapes"], {"shapes": WRONG["shapes"]}, draws=1000).ok
    assert len(br.plots.validation(result).axes[1].collections) == len(RIGHT | WRONG)


def test_a_declared_approximation_reports_its_error_and_leaves_ok(jute):
    result = check(jute, {"plug-in": WRONG["plug-in"]}, datasets=10, approximations=["plug-in"])
    assert result.ok and f"its largest {result.trials['error'].abs().max():.2g}" in remark(result, "plug-in")
    with pytest.raises(br.InputError, match="Did you mean 'plug-in'"):
        check(jute, {"plug-in": 0.5}, approximations=["plugin"])


def test_it_says_what_a_formula_ignores_or_raises(jute):
    formulas = {
        "constant": lambda _: MEAN(JUTE),
        "typed": 0.5174,
        "vague": lambda model: MEAN(model.replace(priors="jeffreys")),
        "thirty": lambda model: MEAN(model) + 0 * model.strength.to_frame()["value"][29],
    }
    result = check(jute, formulas, datasets=12)
    assert result.table["verdict"][1:].tolist() == ["disagrees", "agrees", "disagrees", "disagrees"]
    for name, words in zip(formulas, ["ignores its data"] * 2 + ["does not read them", "KeyError: 29"], strict=True):
        assert words in remark(result, name)


def test_known_errors_are_named():
    def failures_alone(model):
        rows = (sample.to_frame().query("status == 'failed'") for sample in (model.strength, model.stress))
        return MEAN(with_samples(model, [br.Sample.from_rows(**each) for each in rows]))

    formulas = {
        "1 - R": lambda model: 1 - MEAN(model),
        "median": WRONG["median"],
        "mode": lambda model: (r := np.linspace(0.6, 0.65, 500_001))[of_posterior(density)(model)(r).argmax()],
        "at the MLE": lambda _: (9 / 3196.37) / (11 / 5500.16 + 9 / 3196.37),
        "at the posterior means": WRONG["plug-in"],
        "samples exchanged": lambda model: MEAN(model.replace(strength=model.stress, stress=model.strength)),
        "removals ignored": failures_alone,
    }
    found = check(HYBRID, formulas | {"unknown": WRONG["third"]}, draws=1000).diagnoses
    assert list(found) == list(formulas) and all(name in words[0] for name, words in found.items())
    assert found.pop("1 - R")[1:] == ["R with the sides exchanged"] and all(len(words) == 1 for words in found.values())


def test_draws_and_densities(jute):
    right = of_posterior(density)
    formulas = {
        "draws": sampler(1),
        "sorted": lambda model: np.sort(sampler(2)(model)),
        "density": right,
        "a shape off": sampler(1, more=1),
        "no Jacobian": of_posterior(density, power=2),
        "halved": lambda model: lambda r: right(model)(r) / 2,
    }
    result = check(jute, formulas, datasets=15)
    assert result.table["verdict"][1:].tolist() == ["agrees"] * 3 + ["disagrees"] * 3
    assert "integrates to 0.5," in remark(result, "halved")
    others = {
        "scalar": lambda _: lambda r: 2 * float(r),
        "frozen": stats.beta(30, 30),
        "stuck": np.repeat([0.52, 0.45, 0.58], 99),
    }
    table = check(jute, others).table
    assert table["value"][1:3].tolist() == pytest.approx([2 / 3, 0.5])
    assert table["verdict"][1:].tolist() == ["disagrees", "disagrees", "no verdict"]
    with pytest.raises(br.InputError, match="cannot be draws"):
        check(jute, {"rates": np.arange(50)})


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_scores_of_right_draws_are_standard_normal(correlation):
    distribution, rng = br.estimate(HYBRID, "hypergeometric").posterior, np.random.default_rng(1)
    z = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=(300, 1050)))[:, 50:]
    scores = np.array(
        [scores_of_draws(distribution.linked_quantile(special.ndtr(each[None])), distribution) for each in z]
    )
    assert (np.abs(scores.mean(axis=0)) < 0.25).all() and (np.abs(scores.std(axis=0) - 0.95) < 0.15).all()


def generated(model, seed, count):
    endless = data_sets(model, request_for("nuts"), {None: ()}, np.random.default_rng(seed))
    return list(itertools.islice(endless, count))


@pytest.mark.parametrize(
    "name", sorted(path.stem for path in (ROOT / "models").glob("*.toml") if path.stem != "jute_weibull")
)
def test_data_sets_keep_the_kind_of_scheme(name):
    model = shipped(name)
    for data in generated(model, 1, 2):
        for before, after in zip(model.structure.tested, data.model.structure.tested, strict=True):
            kinds = {
                side.data.scheme.kind.lower().replace("progressive ", "").lstrip("0123456789")
                for side in (before, after)
            }
            assert len(kinds) == 1 and after.data != before.data


def test_data_sets_are_small_unequal_and_extreme_with_other_priors():
    drawn = generated(HYBRID, 2, 80)
    failures = np.array([[side.rows.failures for side in data.model.structure.tested] for data in drawn])
    means = [data.references[None].distribution.mean() for data in drawn]
    assert failures.min() == 2 and np.diff(failures).min() < -3 and np.diff(failures).max() > 3
    assert min(means) < 0.02 and max(means) > 0.98
    assert len({data.model.priors["stress_rate"] for data in drawn}) == 41
