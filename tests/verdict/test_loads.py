import numpy as np
from conftest import weibull_pair
from examples.sound_samples import doubts, sound, warned_of

import bayesrel as br
from bayesrel import Sample


def test_a_proof_load_beside_covariates():
    sample = Sample.from_rows(sound(30), columns={"temp": [20, 60, 100] * 10})
    assert doubts(sample, "normal(60, 5)", covariates=["temp"], at={"temp": 60}, proof=65) == {"proof_conditions"}
    assert doubts(sample, "normal(60, 5)", proof=65) == set()


X, Y = map(Sample.complete, weibull_pair())


def test_a_known_side_is_echoed_and_doubted(cli):
    status, _, said = cli(
        "estimate", "example:jute", "--known-stress", "lognormal(mu=90, sigma=9)", "--method", "exact"
    )
    assert (status, f"mean {np.exp(90 + 81 / 2):.4g}" in said, "lognormal(mean=..., sd=...)" in said) == (0, True, True)
    model = br.StressStrength(X, "lognormal(mean=4, sd=0.4)")
    assert "mean 4, standard deviation 0.4" in repr(model)
    assert "known_side" not in warned_of(model, "exact")


def test_a_proof_load_that_breaks_most_parts_is_doubted():
    low, high = (warned_of(br.StressStrength(X, "gumbel(6, 2)", proof=load), "exact") for load in (5, 14))
    assert "proof_survival" not in low and "proof_survival" in high
