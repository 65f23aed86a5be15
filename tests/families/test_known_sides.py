import numpy as np
import pytest
from conftest import FAMILIES, LITERATURE_VALUES, weibull_pair
from scipy import integrate, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.families.known import mean_and_sd

X, Y = map(Sample.complete, weibull_pair())


@pytest.mark.parametrize("name", [name for name, p in (FAMILIES | LITERATURE_VALUES).items() if len(p) < 3])
def test_any_family_by_its_moments(name):
    dist = br.distribution(name, **(FAMILIES | LITERATURE_VALUES)[name])
    mean, square = (
        integrate.quad(lambda x, k=k: x**k * dist.pdf(x), *dist.family.support(dist.parameters))[0] for k in (1, 2)
    )
    stated = {"mean": mean, "sd": np.sqrt(square - mean**2)} if len(dist.parameters) == 2 else {"mean": mean}
    assert br.distribution(name, **stated).parameters == pytest.approx(dist.parameters, rel=1e-5)


@pytest.mark.parametrize(("mean", "cov"), [(3e8, 0.002), (2e-5, 1.5)])
@pytest.mark.parametrize("name", ["weibull", "lognormal", "gumbel", "gamma", "loglogistic", "normal"])
def test_moments_in_any_unit(name, mean, cov):
    dist = br.StressStrength(X, f"{name}(mean={mean}, cov={cov})").stress
    shape, scale = [*dist.parameters.values()]
    in_scipy = {
        "weibull": lambda: stats.weibull_min(shape, scale=scale),
        "lognormal": lambda: stats.lognorm(scale, scale=np.exp(shape)),
        "gumbel": lambda: stats.gumbel_r(shape, scale),
        "gamma": lambda: stats.gamma(shape, scale=scale),
        "loglogistic": lambda: stats.fisk(shape, scale=scale),
        "normal": lambda: stats.norm(shape, scale),
    }[name]()
    assert [in_scipy.mean(), in_scipy.std()] == pytest.approx([mean, mean * cov], rel=1e-5)


def test_scipys_families_by_name():
    texts = {
        "weibull_min(c=2, loc=3, scale=1.5)": stats.weibull_min(2, 3, 1.5),
        "scipy.stats.genextreme(0.1, 4, 0.5)": stats.genextreme(0.1, 4, 0.5),
        "gamma(a=2, loc=3)": stats.gamma(2, 3),
    }
    for text, frozen in texts.items():
        dist = br.StressStrength(X, text).stress
        assert [dist.sf(4.5), *mean_and_sd(dist)] == pytest.approx([frozen.sf(4.5), frozen.mean(), frozen.std()])
    assert mean_and_sd(br.distribution("t", df=2))[1] == mean_and_sd(br.distribution("cauchy"))[0] == np.inf
