import json

import numpy as np
import pytest
from conftest import quick_fit
from scipy import stats

import bayesrel as br
from bayesrel import Sample, Scheme

EACH_SYSTEM = Scheme.progressive([1, 0, 1])
SYSTEMS = [br.simulate("exponential(0.5)", EACH_SYSTEM, random_seed=seed) for seed in range(6)]
STRESS = br.simulate("exponential(1)", Scheme.progressive([2, 0, 0, 0, 0, 0]), random_seed=10)
MODEL = br.StressStrength(Sample.pooled(SYSTEMS), STRESS, "exponential", system=br.System.k_out_of_n(2, 3))


def exposure(sample):
    frame = sample.to_frame()
    return frame["value"] @ frame["count"]


def test_the_likelihood_is_the_product_of_the_tests():
    pooled = MODEL.strength
    assert (pooled.n, pooled.scheme, pooled.scheme.failures) == (30, Scheme.pooled([EACH_SYSTEM] * 6), 18)
    assert pooled.scheme == Scheme.pooled(EACH_SYSTEM, repeats=6) and "6 pooled tests" in str(pooled)
    each = [br.log_likelihood(sample, "weibull", shape=1.3, scale=2) for sample in (pooled, *SYSTEMS)]
    assert each[0] == pytest.approx(sum(each[1:]))
    assert br.sufficient_statistics(MODEL)[:2] == (18, pytest.approx(sum(map(exposure, SYSTEMS))))


def test_each_test_is_replayed_by_itself():
    rows = Scheme.pooled([Scheme.type2(5, 1), Scheme.type1(4, 0.3)] * 2).replay(
        br.distribution("exponential", rate=1), np.random.default_rng(0), 4000
    )
    failed = rows.groups["failed"]
    assert stats.kstest(failed.value[:, 0], stats.expon(scale=1 / 5).cdf).pvalue > 1e-3
    assert (rows.count() == 18).all()
    assert rows.failures.mean() == pytest.approx(2 + 8 * (1 - np.exp(-0.3)), abs=4 * rows.failures.std() / 4000**0.5)


def test_the_closed_forms_hold_in_a_study():
    schemes, truth = [(MODEL.strength.scheme, STRESS.scheme)], {"strength_rate": 0.5, "stress_rate": 1}
    options = {"system": MODEL.system, "replicates": 10_000, "random_seed": 1, "workers": 1}
    result = br.study("exponential", truth, schemes, ["umvue", "pivot", "hypergeometric"], **options).squeeze()
    unbiased, pivot = (result.sel(estimator=name) for name in ("umvue", "pivot"))
    assert abs(unbiased["bias"]) < 4 * unbiased["bias_mcse"] and not result["failed"].any()
    assert abs(pivot["coverage"] - 0.95) < 4 * pivot["coverage_mcse"]


def test_the_bootstrap_keeps_the_number_of_failures():
    found = br.estimate(MODEL.replace(system=None), "bootstrap", draws=20_000, random_seed=1)
    shares = br.mle_distribution(found.value, 18, 6).cdf(np.array([found.lower, found.upper]))
    assert shares == pytest.approx([0.025, 0.975], abs=4 * (0.025 * 0.975 / 20_000) ** 0.5)


def test_a_stopped_test_among_them_leaves_no_pivot():
    pooled = Sample.pooled([SYSTEMS[0], Sample.type1([0.2, 0.5], 5, 1.0)])
    with pytest.raises(br.NotApplicableError, match="fixed in advance"):
        br.estimate(MODEL.replace(strength=pooled), "pivot")


def test_sequences_of_records(tmp_path):
    scheme = Scheme.pooled([Scheme.records(3)] * 4)
    sample = br.simulate("exponential(1)", scheme, random_seed=1)
    model = br.StressStrength(sample, STRESS, "exponential")
    assert br.sufficient_statistics(model).d1 == 12
    result = br.study("exponential", {"rate": 1}, [(scheme, 5)], ["pivot"], replicates=4000, random_seed=1, workers=1)
    assert abs(result["coverage"] - 0.95) < 4 * result["coverage_mcse"]
    quick_fit(model).save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").model.strength.scheme == scheme


def test_the_other_verbs(tmp_path):
    fit = quick_fit(MODEL)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").model.strength.scheme == MODEL.strength.scheme
    assert br.goodness_of_fit(MODEL, draws=50, random_seed=1)["p_value"].min() > 0.02
    assert len(br.plan(MODEL, units=[20], robust=False, simulations=20, random_seed=1, workers=1)) > 0

    def mle(model):
        systems = len(model.strength.scheme.tests)
        assert (model.stress.counts["failed"], model.strength.counts["failed"]) == (systems, 3 * systems)
        ratio = (3 * systems / exposure(model.strength)) / (systems / exposure(model.stress))
        return 3 / (2 * ratio + 1) - 2 / (3 * ratio + 1)

    assert br.validate(fit, {"paper": mle}, against="mle", datasets=8, methods=[], random_seed=1).ok


def test_in_files(cli, write):
    lines = [f"{name},{value}" for name, values in (("b", (1, 2, 4)), ("a", (0.5, 3, 3.5))) for value in values]
    write("\n".join(["test,value", *lines]))
    top = 'data = "data.csv"\nstress = 1\nfamily = "exponential"\n'
    model = br.read_analysis(write(top + '[scheme]\nkind = "pooled"\nschemes = [{ removed = [1, 0, 1] }]', "a.toml"))
    assert model.strength.scheme == Scheme.pooled([EACH_SYSTEM] * 2)
    assert (exposure(model.strength), br.estimate(model, "mle").warnings) == (7 + 5 + 7 + 4, ())
    with pytest.raises(br.InputError, match="In test a.*plans 2 failures"):
        br.read_analysis(write(top + '[scheme]\nkind = "pooled"\nschemes = [3, { removed = [1, 1] }]', "b.toml"))
    study = 'family = "exponential"\n[study]\ntruth = { rate = 1 }\nmethods = ["pivot"]\nreplicates = 10\n'
    study += 'schemes = [{ kind = "pooled", schemes = [{ removed = [1, 0, 1] }], repeats = 4 }]'
    _, out, _ = cli("study", write(study, "c.toml"), "--json")
    assert json.loads(out)["rows"][0]["scheme"].startswith("4 x [n=5, m=3")


def test_nothing_of_the_tests_is_dropped(write):
    rows = [f"{5 + i},{'ab'[i % 2]},{'failed' if i > 1 else 'censored'}" for i in range(8)]
    with pytest.warns(UserWarning, match="left-censored"):
        doubtful = br.read_sample(write("value,lot,status\n" + "\n".join(rows)))
    other = Sample.from_rows([3.0, 4.0], columns={"lot": ["c", "c"]}, unit="MPa")
    pooled = Sample.pooled([doubtful, other])
    assert (pooled.unit, pooled.source.doubts) == ("MPa", doubtful.source.doubts)
    assert pooled.to_frame(by_unit=True)["lot"].tolist() == [*"abababab", "c", "c"]
    with pytest.warns(UserWarning, match="'lot' was not kept"):
        Sample.pooled([other, [1.0, 2.0]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Scheme.pooled([[1, 0, 1]] * 3), "Scheme.progressive"),
        (lambda: Sample.pooled([]), "number of samples"),
        (lambda: Sample.pooled(SYSTEMS[0]), "list of the samples"),
        (lambda: Sample.pooled([SYSTEMS[0], SYSTEMS[1], SYSTEMS[0]]), "Test 3 has the same data as test 1"),
        (lambda: Sample.pooled([Sample.complete([1], unit="kN"), Sample.complete([2], unit="N")]), "different units"),
        (lambda: Scheme.pooled([]), "number of tests"),
        (lambda: Scheme.pooled([EACH_SYSTEM], repeats=10**9), "limit"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(br.InputError, match=message):
        build()
