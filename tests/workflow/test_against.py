import json
import warnings

import numpy as np
import pytest
from conftest import quick_fit, weibull_pair
from examples.other_methods import LINDLEYS, about_the_mode, delta, lindley, mle, pivot, tierney_kadane, umvue
from scipy import optimize, stats

import bayesrel as br

PRIORS = {"strength_rate": "Gamma(2, 300)", "stress_rate": "Gamma(3, 200)"}
X, Y = weibull_pair(12)
TYPE2 = br.StressStrength(br.Sample.type2(np.sort(X)[:7], 12), br.Sample.complete(Y), "exponential")


@pytest.fixture(scope="module")
def hybrid():
    return quick_fit(br.StressStrength(*br.datasets.jute_hybrid(1), "exponential", priors=PRIORS), draws=4000)


@pytest.fixture(scope="module")
def type2():
    return quick_fit(TYPE2.replace(priors={"rate": "Gamma(2, 10)"}), draws=4000)


def validate(fit, formulas, **options):
    return br.validate(fit, formulas, **{"methods": [], "random_seed": 1, "progressbar": False} | options)


def notes(checked):
    return " ".join(checked.table.attrs["notes"])


@pytest.mark.parametrize("datasets", [None, 30])
def test_only_the_right_lindley_formula_agrees(hybrid, datasets):
    checked = validate(hybrid, LINDLEYS, against=dict.fromkeys(LINDLEYS, "lindley"), datasets=datasets)
    table = checked.table
    assert table.loc[list(LINDLEYS), "value"].tolist() == pytest.approx(
        [0.612933, 0.603122, 0.644484, 0.582996], abs=1e-6
    )
    assert table["verdict"].tolist() == ["reference", "approximation", "agrees", *["disagrees"] * 3]
    assert table.loc["lindley", "error"] == pytest.approx(0.612933 - 0.607005, abs=2e-6)
    assert table.loc["right", "difference"] == pytest.approx(0.612933 - hybrid.draws["R"].mean(), abs=1e-6)
    assert (checked.ok, validate(hybrid, {"right": lindley}, against="lindley", datasets=datasets).ok) == (False, True)
    assert "Disagreement with lindley: third, second, prior." in notes(checked)
    assert checked.diagnoses["third"] == [
        "Lindley's approximation with the wrong sign on the term in the third derivatives"
    ]
    assert "Lindley's approximation without the term in the prior" in checked.diagnoses["prior"]


def test_generated_data_show_a_prior_term_that_these_data_hide():
    fit = quick_fit(TYPE2.replace(priors={"rate": "Gamma(1, 0)"}))
    formulas = {"prior": LINDLEYS["prior"]}
    assert validate(fit, formulas, against="lindley").ok
    checked = validate(fit, formulas, against="lindley", datasets=10)
    assert not checked.ok and "wherever the priors are the model's own" in notes(checked)


def test_a_formula_that_is_another_method_is_told_so(hybrid):
    checked = validate(hybrid, {"mine": lindley})
    assert (checked.ok, checked.diagnoses) == (False, {"mine": ["Lindley's approximation"]})
    assert "give against={'mine': 'lindley'}" in notes(checked)


def test_an_approximation_alone_is_unchecked(hybrid):
    checked = validate(hybrid, LINDLEYS, approximations=list(LINDLEYS), methods=["hypergeometric"])
    assert set(checked.table.loc[list(LINDLEYS), "verdict"]) == {"unchecked"}
    assert "Nothing disagrees" not in notes(checked) and "Unchecked: right, third" in notes(checked)
    assert checked.diagnoses["right"] == ["Lindley's approximation"]
    both = validate(hybrid, LINDLEYS, approximations=list(LINDLEYS), against={"third": "lindley"})
    assert (both.ok, both.table.loc["third", "verdict"]) == (False, "disagrees")


@pytest.mark.parametrize(
    ("method", "right", "wrong", "form"),
    [
        ("mle", mle, lambda model: mle(model, slip=-1), "mle,"),
        ("mle", delta, lambda model: delta(model, power=2), "mle with the plain interval"),
        ("pivot", pivot, delta, "pivot,"),
        ("umvue", umvue, lambda model: umvue(model, exchanged=True), "umvue,"),
        (
            "tierney_kadane",
            tierney_kadane,
            lambda model: tierney_kadane(model, -1),
            "tierney_kadane in the untransformed",
        ),
        ("lindley", about_the_mode, mle, "lindley about the posterior's mode"),
    ],
)
def test_other_methods_in_the_forms_that_papers_print(type2, method, right, wrong, form):
    checked = validate(type2, {"right": right, "wrong": wrong}, against=method, datasets=12)
    assert checked.table.loc[["right", "wrong"], "verdict"].tolist() == ["agrees", "disagrees"]
    assert f"right: On these data it equals {form}" in notes(checked)


def test_an_end_just_above_one_is_held_as_closely_as_any_other():
    model = br.StressStrength(*map(br.Sample.complete, ([40, 310, 95, 150], [3, 9, 1, 12])), "exponential")
    *others, upper = delta(model)
    formulas = {"right": delta, "wrong": lambda model: (*others, upper + 8e-4)}
    checked = validate(quick_fit(model), formulas, against="mle")
    assert upper > 1 and checked.table.loc[["right", "wrong"], "verdict"].tolist() == ["agrees", "disagrees"]


def in_logarithms(model):
    """Tierney and Kadane's approximation to E[R] itself, in the logarithms of the two rates."""
    a1, b1, a2, b2 = br.conjugate_posterior(model)

    def log_integral(power):
        def slopes(x):
            shares = np.exp(x - np.logaddexp(*x))
            return [a1, a2 + power] - np.exp(x) * [b1, b2] - power * shares

        x = optimize.fsolve(slopes, np.log([a1 / b1, a2 / b2]), xtol=1e-12)
        shares = np.exp(x - np.logaddexp(*x))
        information = np.diag(np.exp(x) * [b1, b2] + power * shares) - power * np.outer(shares, shares)
        height = x @ [a1, a2 + power] - np.exp(x) @ [b1, b2] - power * np.logaddexp(*x)
        return height - np.linalg.slogdet(information)[1] / 2

    return np.exp(log_integral(1) - log_integral(0))


def test_tierney_and_kadane_in_logarithms_agrees_on_either_side_of_one_half(hybrid):
    checked = validate(hybrid, {"mine": in_logarithms}, against="tierney_kadane", datasets=10)
    assert checked.ok and checked.trials["R"].min() < 0.1 and checked.trials["R"].max() > 0.9
    assert "equals tierney_kadane in the logarithms of the positive parameters" in notes(checked)


def test_generated_data_suit_the_method(type2):
    formulas, against = {"searches": lindley, "does not": umvue}, {"searches": "lindley", "does not": "umvue"}
    seen = []

    def recorded(model):
        seen.append(lindley(model))
        return seen[-1]

    checked = validate(type2, formulas | {"searches": recorded}, against=against, datasets=40)
    assert checked.ok and checked.trials.groupby("formula")["failures"].min().to_dict() == {
        "searches": 8,
        "does not": 2,
    }
    assert len(seen) == 41 and 0 <= min(seen) < max(seen) <= 1


def test_a_formula_that_gives_no_number_is_told_that_alone(hybrid):
    checked = validate(
        hybrid, {"mine": lambda model: mle(model) if model is hybrid.model else np.nan}, against="mle", datasets=4
    )
    assert "It is off on 4 of 4 generated data sets. It gave no number on 4." in notes(checked)


def test_another_form_of_a_method_is_named(type2):
    checked = validate(type2, {"mine": about_the_mode}, against="mle")
    assert "Lindley's approximation (about the posterior's mode)" in checked.diagnoses["mine"]
    assert "against={'mine': 'lindley'}" in notes(checked)


def test_each_method_is_recognised_without_against(type2):
    checked = validate(type2, {"a": mle, "b": umvue, "c": pivot, "d": delta})
    for name, method in zip("abcd", ("mle", "umvue", "pivot", "mle"), strict=True):
        assert f"against={{'{name}': '{method}'}}" in notes(checked)


def test_a_formula_that_needs_a_search():
    model = br.StressStrength(X, Y, shared=["shape"])

    def by_profile(model, weights=1):
        frames = [sample.to_frame() for sample in (model.strength, model.stress)]
        x = [np.repeat(frame["value"].to_numpy(), frame["count"]) for frame in frames]

        def score(k):
            return sum(
                each.size * (1 / k + np.log(each).mean() - np.average(np.log(each), weights=each**k)) for each in x
            )

        shape = weights * optimize.brentq(score, 0.02, 80)
        means = [np.mean(each**shape) for each in x]
        return means[0] / sum(means)

    formulas = {"right": by_profile, "wrong": lambda model: by_profile(model, 1.02)}
    checked = validate(quick_fit(model), formulas, against="mle", datasets=10)
    assert checked.table.loc[["right", "wrong"], "verdict"].tolist() == ["agrees", "disagrees"]


def test_a_formula_may_start_from_the_mle_without_a_warning_of_the_priors(hybrid):
    def from_the_mle(model):
        return br.estimate(model, "mle").value

    with warnings.catch_warnings(action="error"):
        assert validate(hybrid, {"mine": from_the_mle}, against="mle", datasets=2).ok
        compared = br.compare_methods(hybrid, {"lindley": "lindley", "mine": from_the_mle})
    assert compared.table.set_index("estimator").loc["mine", "value"] == pytest.approx(0.584698, abs=1e-6)
    with pytest.warns(UserWarning, match="mle takes no priors"):
        from_the_mle(hybrid.model)


def test_formulas_for_a_parameter(hybrid):
    def posterior(model):
        a1, b1, _, _ = br.conjugate_posterior(model)
        return stats.gamma(a1, scale=1 / b1)

    def expansion(model):
        (d, w, _, _), (a, b, _, _) = br.sufficient_statistics(model), br.conjugate_prior(model)
        return d / w * (1 + (a - b * d / w) / d)

    formulas = {
        "mean": lambda model: posterior(model).mean(),
        "density": posterior,
        "draws": lambda model: posterior(model).rvs(2000, random_state=0),
        "expansion": expansion,
        "median": lambda model: posterior(model).median(),
    }
    checked = validate(
        hybrid, formulas, of="strength_rate", against={"expansion": "lindley"}, datasets=10, methods=None
    )
    assert checked.table.loc[list(formulas), "verdict"].tolist() == [*["agrees"] * 4, "disagrees"]
    assert checked.table.loc[["hypergeometric", "exact", "importance"], "verdict"].tolist() == ["agrees"] * 3
    assert checked.diagnoses == {"median": ["the posterior median"]}
    assert br.plots.validation(checked).axes[0].get_xlabel() == "strength_rate"


def test_formulas_under_other_losses(hybrid):
    def mean(model):
        return br.estimate(model, "hypergeometric").value

    formulas = {"balanced": lambda model: 0.4 * mle(model) + 0.6 * mean(model), "plain": mean}
    for options in ({"balance": 0.4}, {"balance": 0.4, "loss": lambda e, t: (e - t) ** 2}):
        checked = validate(hybrid, formulas, datasets=4, methods=["exact"], **options)
        assert checked.table["verdict"].tolist() == ["reference", "agrees", "agrees", "disagrees"]


def test_a_formula_that_claims_to_be_exact_may_not_be_nearly_so(hybrid):
    value = br.estimate(hybrid.model, "hypergeometric").value + 1e-4
    loose, strict = (validate(hybrid, {"mine": lambda _: value}, against=each) for each in (None, "exact"))
    assert (loose.table.loc["mine", "verdict"], strict.table.loc["mine", "verdict"]) == ("approximation", "disagrees")
    assert "Nothing disagrees" not in notes(loose)


@pytest.mark.parametrize(
    ("formula", "against", "message"),
    [
        (lindley, {"mine": "bootstrap"}, "draws random numbers"),
        (lindley, {"min": "lindley"}, "Did you mean 'mine'"),
        (lindley, {"mine": "lindly"}, "Did you mean 'lindley'"),
        (lindley, ["lindley"], "must map"),
        (mle, "umvue", "cannot be held against umvue.*fixed in advance"),
        (delta, "lindley", "gives no interval"),
        (lambda _: np.full(50, 0.5), "mle", "must take the model"),
    ],
)
def test_bad_claims(hybrid, formula, against, message):
    with pytest.raises(br.InputError, match=message):
        validate(hybrid, {"mine": formula}, against=against)


def test_printed_values_in_a_shell(cli):
    run = "validate", "example:jute_hybrid_1", "--family", "exponential", "--seed", 1, "--draws", 1000, "--json"
    priors = [word for name, prior in PRIORS.items() for word in ("--prior", f"{name}={prior}")]
    for value, status in (("0.002254", 0), ("0.002264", 1)):
        found = cli(*run, *priors, "--of", "strength_rate", "--value", f"paper={value}", "--against", "paper=lindley")
        assert (found[0], json.loads(found[1])["rows"][-1]["against"]) == (status, "lindley")


def test_a_printed_interval_of_a_parameter_in_a_shell(cli):
    run = "validate", "example:jute", "--known", "shape=1", "--seed", 1, "--draws", 1000, "--against", "pivot"
    exposure = br.datasets.jute()[0].to_frame()["value"].sum()
    ends = ",".join(f"{end:.1f}" for end in 2 * exposure / stats.chi2.ppf([0.975, 0.025], 60))
    assert cli(*run, "--of", "strength_scale", "--value", f"paper={ends}")[0] == 0
    assert "between 0 and 1" in cli(*run, "--value", "paper=0,52")[2]
