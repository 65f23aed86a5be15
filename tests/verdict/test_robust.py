import json

import numpy as np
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


def test_gev_is_a_rival_of_a_load_alone():
    loads = br.simulate("gumbel(100, 10)", 30, random_seed=2)
    assert quick_fit(br.StressStrength(280.0, loads, loads=50)).robust_bound().families == {"stress": "gev"}
    as_strength = quick_fit(br.StressStrength(loads, 50.0, "gumbel")).robust_bound().considered["strength"]
    assert not {"gev", "gumbel_min"} & set(as_strength)


@pytest.mark.parametrize("family", ["gumbel", "gev"])
def test_the_loads_tail_is_no_dead_end(family):
    model = br.StressStrength(*br.datasets.brackets(), ("lognormal", family), loads=50)
    fit = quick_fit(model)
    verdict = fit.verdict(max_failure=0.008)
    assert not verdict.met and "Only the tail of the load" in verdict.grounds
    assert verdict.robust.text in repr(verdict) and verdict.if_prescribed.text in repr(verdict)
    measure, prescribe, _ = verdict.next_steps
    assert "side='stress'" in measure and "plausible={'stress': ['gumbel']}" in prescribe

    prescribed = quick_fit(model.replace(family=("lognormal", "gumbel"), plausible={"stress": ["gumbel"]}))
    assert prescribed.verdict(max_failure=0.008).met
    promised = fit.to_dict(max_failure=0.008)["bound_if_prescribed"]["failure_probability"]
    assert promised == pytest.approx(prescribed.robust_bound().failure_probability, rel=0.03)
    assert fit.verdict(max_failure=0.9 * promised).if_prescribed is None  # the strength's tail is in the way too


def test_no_family_is_offered_for_loads_that_none_fits():
    rng = np.random.default_rng(1)
    loads = np.where(rng.random(400) < 0.1, rng.gumbel(60, 10, 400), rng.gumbel(30, 3, 400))
    verdict = quick_fit(br.StressStrength(200.0, loads, loads=1000)).verdict(max_failure=1e-3)
    assert verdict.by_number == "met if the family is right" and "no_family_fits" in verdict.blocked_by
    assert verdict.if_prescribed is None and "prescribes" not in repr(verdict)


def test_a_positive_strength_has_only_positive_rivals():
    x = np.random.default_rng(3).normal(30, 7, 31)
    fit = quick_fit(br.StressStrength(x, 10.0))
    assert all(br.families.get_family(name).positive for name in fit.robust_bound().considered["strength"])
    assert fit.verdict(max_failure=1e-6).margin > 0


def test_a_normal_that_rules_out_the_weibull_still_holds_a_positive_family_down():
    x = np.random.default_rng(3).normal(100, 12, 2000)
    robust = quick_fit(br.StressStrength(x, 50.0, "lognormal")).robust_bound()
    assert robust.failure_probability > 1 - exact(br.StressStrength(x, 50.0, "normal")).ppf(0.05)


def test_gev_rules_out_no_other_family():
    bounded = br.simulate("gev(100, 10, -0.6)", 300, random_seed=1)
    considered = quick_fit(br.StressStrength(130.0, bounded, "gev")).robust_bound().considered["stress"]
    assert "weibull" in considered
