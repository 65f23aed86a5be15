"""A fit's answer, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesrel.model import StressStrength
from bayesrel.signing.bounds import bound_text
from bayesrel.text import chance, counted, figure, interval_label, percent

type Lines = list[tuple[str, str]]


def _share(share: float, draws: float) -> str:
    """Write a share of draws. None, or all, gives only a bound: the rule of three."""
    if 0 < share < 1:
        return chance(share, 1 - share, error=(share * (1 - share) / draws) ** 0.5)
    finest = min(1.0, 3 / draws)
    return f"above {figure(1 - finest, down=True)}" if share else f"below {finest:.1g}"


def trust(result: Mapping[str, Any]) -> Lines:
    """Say, from `Fit.to_dict`, whether to trust the rest."""
    warnings, blocked_by = len(result["warnings"]), ", ".join(result["blocked_by"])
    if not result["diagnostics"]["ok"]:
        verdict = "NO: the sampler did not converge"
    elif blocked_by and result["verdict"]:
        verdict = f"NO: not while a doubt stands ({blocked_by})"
    elif blocked_by:
        verdict = f"with care: the sampler converged, but a doubt would block any verdict ({blocked_by})"
    elif result["accepted"]:
        verdict = f"only as far as your reasons hold ({', '.join(result['accepted'])} accepted)"
    elif warnings:
        verdict = f"with care: the sampler converged, but read the {'warnings' if warnings > 1 else 'warning'}"
    else:
        verdict = "yes: the sampler converged and no check raised a warning"
    return [("Can it be trusted?", verdict)]


def convergence_text(found: Mapping[str, Any]) -> str:
    """Write a fit's diagnostics."""
    r_hat, ess = (found[key] or float("nan") for key in ("r_hat", "ess_bulk"))
    return f"R-hat {r_hat:.3f}, ESS {ess:.0f}, {counted(found['divergences'], 'divergence')}"


def own_bound(result: Mapping[str, Any]) -> Lines:
    """Write the bound that holds if the family is right."""
    error = result["R"]["lower_bound_mcse"]
    bound = bound_text(result["R"]["lower_bound"], result["failure_probability"]["upper_bound"], error)
    return [
        (f"{percent(result['ci_prob'])} lower bound", bound + (f" (Monte Carlo error {error:.1g})" if error else ""))
    ]


def bound_without_family(result: Mapping[str, Any]) -> Lines:
    """Write the bound from counting, if there is one."""
    found = result["bound_without_family"]
    return [("With no family", f"{bound_text(*found.values())}, from counting alone")] if found else []


def assumptions(model: StressStrength, own_reliability: str | None) -> Lines:
    """Say what every figure takes for granted."""
    if own_reliability:
        return [("Assumes", f"your PyMC model, in which R is {own_reliability}")]
    subject = f"a system ({model.system})" if model.system else "a part"
    if not any(side.sample for side in model.strengths):
        parts = "the loads in service are like those measured"
    elif batches := [len(side.batches) for side in model.strengths if side.batches]:
        parts = f"a new batch is like the {min(batches)} tested"
    else:
        parts = "parts are of the one population tested"
    beliefs = "".join(f"; {p.belief} (the default prior on {name})" for name, p in model.parameters.items() if p.belief)
    stated = "".join(f"; {words}" for words in model.structure.assumptions)
    return [
        ("Assumes", f"{subject} meets {model.service_text}; {parts}{stated}; {model.structure.independence}{beliefs}")
    ]


def _spread(own: Mapping[str, Any], rest: Mapping[str, Any], interval: str, mcse: float) -> str:
    lower = chance(own["lower"], rest["upper"], error=own["lower_mcse"])
    upper = chance(own["upper"], rest["lower"], error=own["upper_mcse"])
    return f"{chance(own['mean'], rest['mean'], error=mcse)} (mean); {interval} interval {lower} to {upper}"


def estimates(result: Mapping[str, Any], system: bool) -> Lines:
    """Write the means and intervals, and the chance of meeting any target."""
    r, failure = result["R"], result["failure_probability"]
    interval, index = interval_label(result["ci_prob"], result["ci_kind"]), result["reliability_index"]["mean"]
    lines = [
        ("System R" if system else "R", _spread(r, failure, interval, r["mcse"])),
        ("Failure probability", f"{_spread(failure, r, interval, r['mcse'])}; reliability index {index:.2f}"),
    ]
    if target := result.get("target"):
        share = _share(target["probability"], result["diagnostics"]["ess_tail"] or 1)
        least = (
            f"{target['value']:.15g}"
            if target["failure_probability"] > 1e-9
            else f"1 - {target['failure_probability']:g}"
        )
        lines.append((f"P(R >= {least})", share))
    return lines
