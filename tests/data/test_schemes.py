import pickle

import numpy as np
import pytest
from conftest import quick_fit
from scipy import stats

import bayesrel as br
from bayesrel import Sample, Scheme

LAW, IN_SCIPY = br.distribution("weibull", shape=1.5, scale=2.0), stats.weibull_min(1.5, scale=2.0)
REMOVED, RUNS = [2, 0, 1, 2, 3], 1500


def lives(rng, size):
    return 2 * rng.weibull(1.5, size)


def on_bench(rng, running, withdraw, ends):
    """Watch units fail in turn. Return the failures, and the values at which survivors left."""
    running, failures, survivors = sorted(running), [], []
    while running and running[0] <= ends(failures):
        failures.append(running.pop(0))
        for _ in range(withdraw(failures, len(running))):
            running.pop(rng.integers(len(running)))
            survivors.append(failures[-1])
    return failures, survivors + [ends(failures)] * len(running)


def as_planned(failures, left):
    return REMOVED[len(failures) - 1]


def adaptive(rng):
    def withdraw(failures, left):
        return left if len(failures) == 5 else as_planned(failures, left) * (failures[-1] <= 0.7)

    x, survivors = on_bench(rng, lives(rng, 13), withdraw, lambda _: np.inf)
    return Sample.adaptive(x, REMOVED, 0.7), x, survivors


def type2_hybrid(rng):
    def ends(failures):
        return np.inf if len(failures) < 5 else max(failures[4], 1.6)

    x, survivors = on_bench(rng, lives(rng, 13), lambda x, left: as_planned(x, left) if len(x) < 5 else 0, ends)
    return Sample.type2_hybrid(x, REMOVED, 1.6), x, survivors


def generalized_hybrid(rng):
    x, survivors = on_bench(rng, lives(rng, 13), as_planned, lambda x: np.inf if len(x) < 3 else max(x[2], 1.1))
    return Sample.generalized_hybrid(x, REMOVED, 1.1, 3), x, survivors


def first_failure(rng):
    x, groups = on_bench(rng, lives(rng, (13, 3)).min(axis=1), as_planned, lambda _: np.inf)
    return Sample.first_failure(x, REMOVED, 3), x, 2 * x + 3 * groups


def interval(rng):
    running, failed, removed = lives(rng, 20), [], []
    for at, share in zip([0.8, 1.6, 2.5], [0.25, 0.5, 1], strict=True):
        failed.append(int((running <= at).sum()))
        running = rng.permutation(running[running > at])
        removed.append(int(share * running.size))
        running = running[removed[-1] :]
    return Sample.interval([0.8, 1.6, 2.5], failed, removed, [0.25, 0.5, 1]), None, None


def records(rng, lower=False):
    sign, seen = -1 if lower else 1, np.zeros(0)
    while (kept := np.unique(np.maximum.accumulate(seen))).size < 3:
        if seen.size > 10**6:  # a wait this long comes in about one run in 10,000
            seen = np.zeros(0)
        seen = np.append(seen, sign * lives(rng, 30 + 3 * seen.size))
    return Sample.records(sign * kept[:3], lower), None, None


def ranked(rng):
    ranks = [1, 2, 3, 1, 2, 3]
    return Sample.ranked([np.sort(lives(rng, 3))[rank - 1] for rank in ranks], ranks, 3), None, None


PLANS = {
    "adaptive": (Scheme.adaptive(REMOVED, 0.7), adaptive),
    "type2_hybrid": (Scheme.type2_hybrid(REMOVED, 1.6), type2_hybrid),
    "generalized_hybrid": (Scheme.generalized_hybrid(REMOVED, 1.1, 3), generalized_hybrid),
    "first_failure": (Scheme.first_failure(REMOVED, 3), first_failure),
    "interval": (Scheme.interval(20, [0.8, 1.6, 2.5], [0.25, 0.5]), interval),
    "upper records": (Scheme.records(3), records),
    "lower records": (Scheme.records(3, lower=True), lambda rng: records(rng, lower=True)),
    "ranked": (Scheme.ranked(3, cycles=2), ranked),
}
each_plan = pytest.mark.parametrize("name", PLANS)


def moments(rows):
    """Return the count, the sum and the sum of squares of each status's values."""
    groups = [rows.groups[status] for status in sorted(rows.groups)]
    sums = {
        s: [(g.weight * g.value**k).sum(axis=-1) for k in range(3)]
        for s, g in zip(sorted(rows.groups), groups, strict=True)
    }
    none = np.zeros((3, *np.shape(rows.failures)))
    return np.concatenate([sums.get(status, none) for status in ("failed", "censored", "left", "interval")]).T


@each_plan
def test_a_plan_replays_the_physical_test(name):
    (plan, physical), rng = PLANS[name], np.random.default_rng(1)
    tests = [physical(rng) for _ in range(RUNS)]
    for sample, x, survivors in tests[:100]:
        assert sample.scheme == plan
        if x is not None:
            assert sample == Sample.from_rows(x + survivors, ["failed"] * len(x) + ["censored"] * len(survivors))
    theirs, ours = np.array([moments(sample.rows) for sample, *_ in tests]), moments(plan.replay(LAW, rng, 20 * RUNS))
    error = np.sqrt(theirs.var(axis=0) / RUNS + ours.var(axis=0) / len(ours))
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4 * error + 1e-9).all()


def test_the_likelihoods_of_records_and_ranked_sets():
    def ours(sample):
        return br.StressStrength(sample, 1.0).log_likelihood({"strength_shape": 1.5, "strength_scale": 2.0})

    x, ranks = np.array([0.7, 1.9, 2.2, 4.0]), np.array([1, 3, 2, 4])
    density = IN_SCIPY.logpdf(x).sum()
    assert ours(Sample.records(x)) == pytest.approx(density - IN_SCIPY.logsf(x[:-1]).sum())
    assert ours(Sample.records(x[::-1])) == pytest.approx(density - IN_SCIPY.logcdf(x[1:]).sum())
    others = (ranks - 1) @ IN_SCIPY.logcdf(x) + (4 - ranks) @ IN_SCIPY.logsf(x)
    assert ours(Sample.ranked(x, ranks, 4)) == pytest.approx(density + others)


@each_plan
@pytest.mark.parametrize("family", ["exponential", "topp_leone"], ids=["power of S", "power of F"])
def test_pivot_and_umvue_know_where_they_hold(name, family):
    holds = ("adaptive", "first_failure", "upper records") if family == "exponential" else ("lower records",)
    own = "rate" if family == "exponential" else "shape"
    truth = {f"strength_{own}": 0.5, f"stress_{own}": 1.0}
    result = br.study(family, truth, PLANS[name][0], ["pivot", "umvue"], replicates=4000, random_seed=1).squeeze()
    assert result["failed"].values.tolist() == [0 if name in holds else 4000] * 2
    if name in holds:
        assert abs(result["coverage"][0] - 0.95) < 4 * result["coverage_mcse"][0]
        assert abs(result["bias"][1]) < 4 * result["bias_mcse"][1]


@each_plan
def test_every_verb_takes_the_plan(name, tmp_path):
    plan = Scheme.records(8, "lower" in name) if "records" in name else PLANS[name][0]
    model = br.StressStrength(br.simulate(LAW, plan, random_seed=2), 0.5)
    fit = quick_fit(model)
    assert br.validate(fit, methods=["exact"]).table.loc["exact", "verdict"] == "agrees"
    fit.save(tmp_path / "fit.nc")
    for restored in (br.load(tmp_path / "fit.nc").model, pickle.loads(pickle.dumps(model))):
        assert (restored.strength, restored.strength.scheme) == (model.strength, plan)
    for repeat in br.posterior_predictive(fit, 3, random_seed=1)["strength"]:
        assert (repeat.scheme, repeat.n) == (plan, plan.units)
    boot = br.estimate(model, "bootstrap", draws=50, random_seed=1)
    assert boot.value == pytest.approx(br.estimate(model, "mle").value)
    assert boot.lower < np.median(fit.draws["R"]) < boot.upper
    tested = br.goodness_of_fit(model, 40, random_seed=1)
    assert tested["p_value"].item() > 1 / 41  # the family is right, so some simulated test fits worse
    planned = br.plan(fit, designs=[plan], simulations=4, random_seed=1, workers=1)
    assert (planned["units"].item(), planned["failed"].item()) == (plan.units, 0)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Sample.records([1, 3, 2]), "2 does not beat"),
        (lambda: Sample.ranked([1, 2], [1, 4], 3), "from 1 for the lowest to 3"),
        (lambda: Sample.ranked([1, 2], [1], 3), "2 values but 1 ranks"),
        (lambda: Sample.adaptive([1, 2], REMOVED, 1), "plans 5 failures"),
        (lambda: Sample.generalized_hybrid([1, 2, 3, 4], REMOVED, 1.5, 3), "would have ended at 3"),
        (lambda: Scheme.generalized_hybrid(REMOVED, 1, 6), "cannot wait for 6"),
        (lambda: Scheme.interval(9, [2, 1]), "rising order"),
        (lambda: Scheme.of({"kind": "adaptive", "removed": REMOVED}), "also needs threshold"),
    ],
)
def test_a_test_that_could_not_have_happened_is_refused(build, words):
    with pytest.raises(br.InputError, match=words):
        build()


def test_schemes_in_an_analysis_file(write):
    def read(table, scheme):
        write(table)
        return br.read_analysis(write(f'data = "data.csv"\nstress = 0.5\n[scheme]\n{scheme}', "a.toml")).strength

    scheme = 'kind = "adaptive"\nremoved = [1, 2, 1]\nthreshold = 1.5'
    expected = Sample.adaptive([1, 2, 3], [1, 2, 1], 1.5)
    for table in ("value\n2\n1\n3", "value,removed\n1,1\n2,0\n3,3"):
        assert (read(table, scheme), read(table, scheme).scheme) == (expected, expected.scheme)
    with pytest.raises(br.InputError, match="not those that the scheme would have left"):
        read("value,removed\n1,1\n2,2\n3,1", scheme)
    assert read("value\n5\n3\n2", 'kind = "records"') == Sample.records([5, 3, 2])
    sets = 'kind = "ranked"\nset_size = 3'
    assert read("Rank,value\n2,5.5\n1,3.2\n3,7.1", sets) == Sample.ranked([5.5, 3.2, 7.1], [2, 1, 3], 3)
    with pytest.raises(br.InputError, match="rank"):
        read("value\n5.5\n3.2", sets)
    inspected = "lower,upper,count\n0,1,2\n1,,1\n1,2,3\n2,,2"
    assert read(inspected, 'kind = "interval"\ninspections = [1, 2]').scheme == Scheme.interval(8, [1, 2])
    with pytest.raises(br.InputError, match="does not match the inspections"):
        read(inspected, 'kind = "interval"\ninspections = [1, 3]')


@pytest.mark.parametrize("lower", [False, True])
def test_k_records_have_their_likelihood_and_are_replayed_as_a_sequence_sets_them(lower):
    x, distribution = np.array([1.0, 1.6, 2.5, 2.9])[:: -1 if lower else 1], stats.weibull_min(2, scale=3)
    tail = distribution.logcdf if lower else distribution.logsf
    sample = br.Sample.records(x, k=3)
    expected = 3 * tail(x[-1]) + (distribution.logpdf(x) - tail(x)).sum()
    assert br.log_likelihood(sample, "weibull", shape=2, scale=3) == pytest.approx(expected)
    assert sample.scheme == br.Scheme.of({"kind": "records", "records": 4, "lower": lower, "k": 3})

    def third_record(sequence):
        best, seen = sorted(sequence[:3]), 1
        for value in sequence[3:]:
            if value > best[0] and seen < 3:
                best, seen = sorted([*best[1:], value]), seen + 1
        return best[0]

    sign, rng = -1 if lower else 1, np.random.default_rng(1)
    watched = [sign * third_record(row.tolist()) for row in sign * distribution.rvs((400, 300), rng)]
    rows = br.Scheme.records(3, lower, k=3).replay(br.distribution("weibull", shape=2, scale=3), rng, 2000)
    assert stats.ks_2samp(watched, rows.groups["failed"].value[:, -1]).pvalue > 0.01


def test_k_records_have_closed_forms():
    model = br.StressStrength(br.Sample.records([2, 5, 9], k=2), br.Sample.records([1, 2], k=4), "exponential")
    assert br.conjugate_posterior(model.replace(priors={"rate": "Gamma(0, 0)"})) == pytest.approx((3, 18, 2, 8))
    assert br.estimate(model, "pivot").value == pytest.approx((2 / 8) / (3 / 18 + 2 / 8))
