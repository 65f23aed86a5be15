"""A fit's answer, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesrel.text import ceiling, counted, figure, interval_label, percent


def _chance(share: float, draws: float) -> str:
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


def answer(result: Mapping[str, Any], system: bool) -> list[tuple[str, str]]:
    """Turn `Fit.to_dict` into labels and text. The last says whether to trust the rest."""
    r, failure, interval = (
        result["R"],
        result["failure_probability"],
        interval_label(result["ci_prob"], result["ci_kind"]),
    )

    def spread(row: Mapping[str, float]) -> str:
        return f"{figure(row['mean'])} (mean); {interval} interval {figure(row['lower'])} to {figure(row['upper'])}"

    bound = figure(r["lower_bound"], down=True).removeprefix("> ")
    lines = [
        ("System R" if system else "R", spread(r)),
        (
            f"{percent(result['ci_prob'])} lower bound",
            f"R > {bound}; failure probability < {ceiling(failure['upper_bound'])}",
        ),
        ("Failure probability", spread(failure)),
    ]
    if target := result.get("target"):
        lines.append(
            (f"P(R >= {target['value']:.15g})", _chance(target["probability"], result["diagnostics"]["ess_tail"] or 1))
        )
    return [*lines, ("Can it be trusted?", _trust(result["diagnostics"], len(result["warnings"])))]
