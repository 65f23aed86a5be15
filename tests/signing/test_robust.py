import json

import pytest
from conftest import quick_fit

import bayesrel as br

ERROR = 0.01 * 0.103  # in the share below a rival's bound: its tolerance, times the normal density there


def exact(model):
    return br.estimate(model, "exact").posterior


STRENGTH = br.simulate("weibull(12, 100)", 30, random_seed=1)


def test_the_robust_bound_is_the_worst_of_the_plausible_families():
    fit = quick_fit(br.StressStrength(STRENGTH, 45.0, "lognormal"))
    robust = fit.robust_bound()
    each = {name: exact(fit.model.replace(family=name)) for name in robust.considered["strength"]}
    worst = min(each, key=lambda name: each[name].ppf(0.05))
    assert robust.families == {"strength": worst} != {"strength": "lognormal"}
    assert each[worst].cdf(robust.reliability) == pytest.approx(0.05, abs=3 * ERROR)
    assert robust.without_family == pytest.approx(0.05 ** (1 / 30))
    assert fit.robust_bound(0.99).reliability < robust.reliability < fit.lower_bound()
    many = quick_fit(fit.model.replace(strength=br.simulate("weibull(12, 100)", 500, random_seed=1)))
    assert many.robust_bound().considered == {"strength": ["lognormal", "weibull"]}


def test_the_robust_bound_tries_every_pair():
    model = br.StressStrength(STRENGTH, br.simulate("gumbel(40, 4)", 30, random_seed=2), "normal")
    robust = quick_fit(model).robust_bound()
    pairs = [(x, y) for x in robust.considered["strength"] for y in robust.considered["stress"]]
    below = max(exact(model.replace(family=pair)).cdf(robust.reliability) for pair in pairs)
    assert below == pytest.approx(0.05, abs=3 * ERROR)


def test_commands_show_the_robust_bound_when_the_answer_rests_on_tails(cli, tmp_path):
    assert json.loads(cli("fit", "example:jute", "--known-stress", 300, "--json")[1])["robust_bound"] is None
    found = json.loads(cli("fit", "example:jute", "--known-stress", 5, "--json")[1])
    assert found["robust_bound"]["R"] <= found["R"]["lower_bound"] and found["robust_bound"]["families"]["strength"]
    assert "95% robust bound" in cli("fit", "example:jute", "--known-stress", 5)[1]
    cli("report", "example:jute", "--known-stress", 5, "--out", tmp_path / "r.html")
    assert "It still assumes" in (tmp_path / "r.html").read_text()
