"""A fit's answer, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesrel.text import chance, counted, figure, interval_label, percent


def _share(share: float, draws: float) -> str:
    """Write a share of draws. None, or all, gives only a bound: the rule of three."""
    if 0 < share < 1:
        return figure(share)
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


def bound_text(reliability: float, failure: float) -> str:
    """Write a lower bound on R and the upper bound on the failure probability, each rounded to the safe side."""
    if reliability < 1e-300:
        return "none: R may be as low as 0"
    return f"R > {chance(reliability, failure, 'down')}; failure probability < {chance(failure, reliability, 'up')}"


def answer(result: Mapping[str, Any], system: bool) -> list[tuple[str, str]]:
    """Turn `Fit.to_dict` into labels and text. The last says whether to trust the rest."""
    r, failure, interval = (
        result["R"],
        result["failure_probability"],
        interval_label(result["ci_prob"], result["ci_kind"]),
    )

    def spread(own: Mapping[str, float], rest: Mapping[str, float]) -> str:
        lower, upper = chance(own["lower"], rest["upper"]), chance(own["upper"], rest["lower"])
        return f"{chance(own['mean'], rest['mean'])} (mean); {interval} interval {lower} to {upper}"

    lines = [
        ("System R" if system else "R", spread(r, failure)),
        (f"{percent(result['ci_prob'])} lower bound", bound_text(r["lower_bound"], failure["upper_bound"])),
        ("Failure probability", spread(failure, r)),
    ]
    if target := result.get("target"):
        lines.append(
            (f"P(R >= {target['value']:.15g})", _share(target["probability"], result["diagnostics"]["ess_tail"] or 1))
        )
    return [*lines, ("Can it be trusted?", _trust(result["diagnostics"], len(result["warnings"])))]
