import numpy as np
import pytest
from crosscheck.twins import IN_SCIPY
from scipy import special

import bayesrel as br
from bayesrel.families import get_family
from bayesrel.families.mixtures import NewBatch, in_new_batch
from bayesrel.families.transformations import ByPercentile, Largest, Shifted, Transformed, shifted


@pytest.mark.parametrize("batch_sd", [0.0, 0.12, 0.185, 0.215, 0.235, 1.5])
@pytest.mark.parametrize(("family", "p"), [("weibull", {"shape": 9, "scale": 50}), ("gumbel", {"mu": 1, "beta": 0.1})])
def test_a_new_batch_against_quadrature(family, p, batch_sd):
    base, within = br.distribution(family, **p), IN_SCIPY[family](**p)
    dist, z = (
        in_new_batch(shifted(br.Distribution(base.family, base.parameters), 0.3), batch_sd),
        np.linspace(-12, 12, 48_001),
    )
    for level in (1e-12, 1e-4, 0.3, 0.9, 1 - 1e-9):
        x, shift = dist.ppf(level), 0.3 + batch_sd * z
        back, stretch = (x * np.exp(-shift), np.exp(-shift)) if family == "weibull" else (x - shift, 1)
        with np.errstate(all="ignore"):
            terms = np.exp([within.logcdf(back), within.logsf(back), within.logpdf(back) + np.log(stretch)])
        expected = np.nan_to_num(terms) @ special.softmax(-z * z / 2)
        np.testing.assert_allclose([dist.cdf(x), dist.sf(x), dist.pdf(x)], expected, rtol=1e-4)
        assert min(expected[:2]) == pytest.approx(min(level, 1 - level), rel=1e-4)


def test_the_normal_shortcut_equals_the_general_path():
    family, p = br.distribution("lognormal", mu=1, sigma=1).family, {"mu": 1.0, "sigma": 0.2}
    general = br.Distribution(NewBatch(family), p | {"shift": 0.1, "batch_sd": np.array([[0.05], [0.9]])})
    closed, x = (
        in_new_batch(shifted(br.Distribution(family, p), 0.1), general.parameters["batch_sd"]),
        np.array([0.5, 3.0, 9.0]),
    )
    np.testing.assert_allclose(closed.logcdf(x), general.logcdf(x), rtol=1e-7)


# What a transformed family must state for itself, as it is true only of one set of formulas.
OF_THE_FORMULAS = {
    "jeffreys",
    *"logpdf logsf logcdf log_hazard log_cumulative_hazard quantile guess definition".split(),
    *"power reparameterisations limiting_case tail".split(),
}
# What follows from other traits, or is asked only of a family as defined.
DERIVED = {"is_bounded", "limits", "range_of", "check", "require_distribution_within", "snapshot"}


def test_each_trait_of_a_family_is_forwarded_or_known_not_to_be():
    traits = {name for name in (*vars(br.Family), *br.Family.__annotations__) if not name.startswith("_")}
    assert traits - set(vars(Transformed)) == OF_THE_FORMULAS | DERIVED


@pytest.mark.parametrize(
    "transform",
    [Shifted, lambda f: ByPercentile(f, "B10"), lambda f: Largest(f, 3, 1), lambda f: Largest(Shifted(f), 3, 1)],
)
def test_a_transformed_family_keeps_its_bases_traits(transform):
    base = br.define_family("odd", ["a", "b", "c"], cdf="(1 - (1 + a * x^c) * exp(-a * x^c))^b")
    family = transform(base)
    assert (family.name, family.slow_quantile, family.multimodal, family.as_defined) == ("odd", True, True, base)
    assert family.blurred().as_defined is not base and family.blurred().parameters == family.parameters
    assert family.signature == transform(base).signature != transform(get_family("weibull")).signature
