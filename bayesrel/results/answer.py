"""A fit's answer, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from bayesrel.text import chance, counted, figure, interval_label, percent


def _share(share: float, draws: float) -> str:
    """Write a share of draws. None, or all, gives only a bound: the rule of three."""
    if 0 < share < 1:
        return chance(share, 1 - share, error=(share * (1 - share) / draws) ** 0.5)
    finest = min(1.0, 3 / draws)
    return f"above {figure(1 - finest, down=True)}" if share else f"below {finest:.1g}"


def _trust(found: Mapping[str, Any], warnings: int) -> str:
    if not found["ok"]:
        verdict = "NO: the sampler did not converge"
    elif warnings:
        verdict = f"with care: the sampler converged, but read the {'warnings' if warnings > 1 else 'warning'}"
    else:
        verdict = "yes: the sampler converged and no check raised a warning"
    r_hat, ess = (found[key] or float("nan") for key in ("r_hat", "ess_bulk"))
    return f"{verdict} (R-hat {r_hat:.3f}, ESS {ess:.0f}, {counted(found['divergences'], 'divergence')})"


def bound_text(reliability: float, failure: float, error: float = 0) -> str:
    """Write a lower bound on R and the upper bound on the failure probability, each rounded to the safe side."""
    if reliability < 1e-300:
        return "none: R may be as low as 0"
    at_least, at_most = chance(reliability, failure, "down", error), chance(failure, reliability, "up", error)
    return f"R > {at_least}; failure probability < {at_most}"


def _spread(own: Mapping[str, Any], rest: Mapping[str, Any], interval: str, mcse: float) -> str:
    lower = chance(own["lower"], rest["upper"], error=own["lower_mcse"])
    upper = chance(own["upper"], rest["lower"], error=own["upper_mcse"])
    return f"{chance(own['mean'], rest['mean'], error=mcse)} (mean); {interval} interval {lower} to {upper}"


def answer(result: Mapping[str, Any], system: bool, more: Sequence[tuple[str, str]] = ()) -> list[tuple[str, str]]:
    """Turn `Fit.to_dict` into labels and text, with `more` after the bound. The last says whether to trust the rest."""
    r, failure = result["R"], result["failure_probability"]
    interval, error = interval_label(result["ci_prob"], result["ci_kind"]), r["lower_bound_mcse"]
    bound = bound_text(r["lower_bound"], failure["upper_bound"], error)
    lines = [
        ("System R" if system else "R", _spread(r, failure, interval, r["mcse"])),
        (f"{percent(result['ci_prob'])} lower bound", bound + (f" (Monte Carlo error {error:.1g})" if error else "")),
        *more,
        ("Failure probability", _spread(failure, r, interval, r["mcse"])),
    ]
    if target := result.get("target"):
        share = _share(target["probability"], result["diagnostics"]["ess_tail"] or 1)
        lines.append((f"P(R >= {target['value']:.15g})", share))
    return [*lines, ("Can it be trusted?", _trust(result["diagnostics"], len(result["warnings"])))]
