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
    loads, within_a_grid = br.simulate("gumbel(40, 4)", 30, random_seed=2), ["gumbel", "lognormal", "loglogistic"]
    model = br.StressStrength(STRENGTH, loads, "normal", plausible={"stress": within_a_grid})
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


def test_gev_is_a_rival_of_a_load_alone_and_is_named_when_it_alone_objects():
    loads = br.simulate("gumbel(100, 10)", 30, random_seed=2)
    fit = quick_fit(br.StressStrength(280.0, loads, "gumbel", loads=50))
    robust = fit.robust_bound()
    without = quick_fit(fit.model.replace(plausible=[name for name in robust.considered["stress"] if name != "gev"]))
    own, earlier = 1 - fit.lower_bound(), without.robust_bound().failure_probability
    target = (earlier * robust.failure_probability) ** 0.5
    alone, with_others = fit.verdict(max_failure=target), fit.verdict(max_failure=(own * earlier) ** 0.5)
    assert alone.outcome == with_others.outcome == "met if the family is right" and without.verdict(1 - target).met
    assert "Only gev" in alone.grounds and "plausible={'stress': [NAME]}" in alone.grounds
    assert "Only gev" not in with_others.grounds
    as_strength = quick_fit(br.StressStrength(loads, 50.0, "gumbel")).robust_bound().considered["strength"]
    assert not {"gev", "gumbel_min"} & set(as_strength)


def test_gev_rules_out_no_other_family():
    bounded = br.simulate("gev(100, 10, -0.6)", 300, random_seed=1)
    considered = quick_fit(br.StressStrength(130.0, bounded, "gev")).robust_bound().considered["stress"]
    assert "weibull" in considered
