"""Other ways to write the same test. Each returns a model, or None where it does not apply."""

from dataclasses import replace

import numpy as np

import bayesrel as br
from bayesrel.model.variants import with_samples
from crosscheck import twins
from crosscheck.cases import ROLES, mapped


def another_unit(case, model):
    return case.in_unit(6894.757).model()


def repeated_rows(case, model):
    def spelled_out(sample):
        value, status, count, upper = sample.rows.columns()
        index = np.random.default_rng(0).permutation(np.repeat(np.arange(value.size), count.astype(int)))
        scheme = sample.scheme if isinstance(sample.scheme, br.Scheme) else None
        entry, limit = (end[index] for end in sample.rows.windows())
        return br.Sample.from_rows(
            value[index], status[index], 1, 0, upper[index], entry=entry, limit=limit, scheme=scheme
        )

    return with_samples(model, [spelled_out(side.data) for side in model.structure.tested])


def sides_exchanged(case, model):
    """Its R is the original's failure probability, unless a default prior leans to the lower R."""
    if case.system or case.loads > 1 or case.proof or case.beliefs:
        return None
    stopped = any(
        s.totals and s.totals.running and model.parameters[s.multiplier].default for s in model.structure.tested
    )
    truncated = any(
        s.rows.truncated and model.parameters[name].default for s in model.structure.tested for name in s.free.values()
    )
    return None if stopped or truncated else replace(case, parts=case.parts[::-1], priors=case.priors[::-1]).model()


def as_exponential(case, model):
    """A Weibull of known shape is an exponential in x^shape, whose rate is scale^-shape."""
    parts = [part for part in case.parts if part.family]
    shape = parts[0].truth.get("shape")
    if not all(p.family == "weibull" and p.sample and p.known and p.truth["shape"] == shape for p in parts):
        return None
    if model.density.unseen_share_priors:  # which cannot be spelled out
        return None
    priors = {}
    for name, parameter in model.parameters.items():
        prior, rate = parameter.prior, name.replace("scale", "rate")
        if prior.kind == "LogNormal":
            priors[rate] = f"LogNormal({-shape * prior.values[0]}, {shape * prior.values[1]})"
        elif not (gamma := prior.power_gamma(-shape)):
            return None
        elif not (parameter.default and parameter.sides[0].totals):
            priors[rate] = f"Gamma({abs(gamma[0])}, {np.exp(gamma[1])})"
    sides = [mapped(p.sample, lambda x: x**shape) if p.sample else p.truth["value"] ** shape for p in case.parts]
    return br.StressStrength(*sides, "exponential", priors=priors, system=case.system)


def with_family_defined(case, model):
    """The first tested side's family, defined by the user. Default priors differ by design, so they are spelled out."""
    index, part = case.tested[0]
    if part.family not in twins.DEFINABLE:
        return None
    family = dict(model.family) | {ROLES[index]: twins.defined(model.structure.tested[0].family)}
    return model.replace(family=family, priors={name: p.prior for name, p in model.parameters.items()})


def own_family(case, model):
    """The same, where its posterior is the original's. A prior on an unseen share cannot be spelled out."""
    return None if model.density.unseen_share_priors else with_family_defined(case, model)


REWRITINGS = (another_unit, as_exponential, own_family, sides_exchanged, repeated_rows)
