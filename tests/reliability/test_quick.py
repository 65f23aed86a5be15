"""R to about 1%, as importance sampling and the margin take it, against R in full."""

import numpy as np
import pytest

import bayesrel as br
from bayesrel.families.transformed.new_batch import in_new_batch
from bayesrel.families.transformed.proven import proven
from bayesrel.families.transformed.tabulated import Tabulated, node_scores, tabulated
from bayesrel.numerics import ops
from bayesrel.numerics.quadrature import QUICK
from bayesrel.reliability.interference import stage_chances
from bayesrel.reliability.service import Service

SIZE = 200


def draws(family, centre, rng):
    """Return laws about a centre, with spreads that differ a hundredfold."""
    spread, centre = np.exp(rng.uniform(-5, -0.4, SIZE)), centre * np.exp(rng.normal(0, 0.2, SIZE))
    parameters = {
        "weibull": {"shape": 1 / spread, "scale": centre},
        "loglogistic": {"shape": 1 / spread, "scale": centre},
        "lognormal": {"mu": np.log(centre), "sigma": spread},
        "normal": {"mu": centre, "sigma": spread * centre},
        "gumbel": {"mu": centre, "beta": spread * centre},
        "gamma": {"shape": spread**-2, "scale": centre * spread**2},
    }
    return br.distribution(family, **parameters[family])


@pytest.mark.parametrize("seed", range(12))
def test_property_the_quick_rule_is_near_the_full_one(seed):
    rng = np.random.default_rng(seed)
    families = rng.choice(["weibull", "loglogistic", "lognormal", "normal", "gumbel", "gamma"], 2)
    strength, stress = draws(families[0], 100, rng), draws(families[1], rng.choice([30, 80, 150]), rng)
    system, service = br.System(*[(1, 1), (2, 3)][seed % 2]), Service(*[(1, None), (50, None), (1, 60.0)][seed % 3])
    laws = proven(strength, service.proof), service.stress(stress)
    quick, full = stage_chances(*laws, system, QUICK).log_odds(), stage_chances(*laws, system).log_odds()
    errors = np.abs(quick - full)[np.abs(full) < 100]
    assert errors.mean() < 0.005 and errors.max() < 0.15


@pytest.mark.parametrize("family", ["weibull", "gumbel", "loglogistic", "gamma"])
def test_a_table_of_a_new_batch_is_near_the_integral(family):
    rng = np.random.default_rng(1)
    within = draws(family, 100, rng)
    law = in_new_batch(within, np.exp(rng.uniform(-6, 0, SIZE)) * (1 if within.family.positive else 100))
    table = law.family.quick(law.parameters)
    assert isinstance(table.family, Tabulated)
    law, table, z = law.take(np.s_[:, None]), table.take(np.s_[:, None]), np.linspace(-7, 7, 9)
    x = table.at_log_hazard(ops.log_hazard_at_score(z))
    for each in (law, table):
        errors = np.abs(ops.normal_score(each.log_cumulative_hazard(x)) - z)
        assert errors.mean() < 0.003 and errors.max() < 0.02


def test_a_table_goes_on_straight_where_its_nodes_overflowed():
    normal = br.distribution("normal", mu=0, sigma=1).family
    nodes = node_scores(21)
    scores = np.where(np.abs(nodes) > 20, np.inf * np.sign(nodes + 1e-9), nodes)[None]
    positions = np.where(np.isfinite(scores), 3 + 2 * nodes, np.nan)
    table = tabulated(normal, positions, scores)
    assert ops.normal_score(table.log_cumulative_hazard(np.array([-57.0]))) == pytest.approx(-30)
    assert tabulated(normal, -positions, scores) is None
