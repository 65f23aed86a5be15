import numpy as np
import pytest
from conftest import shipped
from examples.exponential_pairs import X, Y
from examples.hard_posteriors import FAULTS
from scipy import special, stats

import bayesrel as br
from bayesrel import Sample


def test_exact_with_a_shared_shape_against_the_conjugate_mixture():
    model = shipped("burr12_progressive")
    shapes, logs, means = np.linspace(0.5, 4, 701), [], []
    for shape in shapes:
        fixed = model.replace(shared=(), known={"scale": 1, "shape": shape}, priors={"power": "Gamma(1, 0.1)"})
        a1, b1, a2, b2 = br.conjugate_posterior(fixed)
        x = np.concatenate([side.rows.groups["failed"].value for side in model.structure.tested])
        logs.append(
            stats.gamma(2).logpdf(shape)
            + np.log(shape * x ** (shape - 1) / (1 + x**shape)).sum()
            - a1 * np.log(b1)
            - a2 * np.log(b2)
        )
        means.append(a2 / (a1 + a2) * special.hyp2f1(1, a1, a1 + a2 + 1, 1 - b2 / b1))
    found = br.estimate(model, "exact")
    assert abs(found.value - special.softmax(logs) @ means) < found.error < 1e-4


def test_exact_with_two_free_parameters_a_side_against_normal_theory():
    # Under flat priors, a new strength and a new stress are Student's t, and E[R] = P(Y < X) for them.
    model = br.StressStrength(
        Sample.complete(X), Sample.complete(Y), "normal", priors={"mu": "Flat()", "sigma": "Gamma(0, 0)"}
    )
    x, y = (stats.t(19, v.mean(), v.std(ddof=1) * np.sqrt(21 / 20)) for v in (X, Y))
    found = br.estimate(model, "exact")
    assert abs(found.value - y.expect(x.sf)) < found.error < 1e-4


def test_exact_follows_a_long_ridge():
    priors = {"shape": "LogNormal(0.9369, 1.5)", "scale": "LogNormal(5.719, 2.523)"}
    found = br.estimate(br.StressStrength(br.read_sample(FAULTS / "two_loads.csv"), 100.0, priors=priors), "exact")
    assert [found.failure_probability, found.failure_upper] == pytest.approx([0.0769, 0.1718], abs=1e-4)
    assert found.failure_lower == pytest.approx(1.9e-5, rel=0.03)
