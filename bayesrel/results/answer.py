"""A fit's answer, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from bayesrel.model import StressStrength
from bayesrel.signing.bounds import bound_text, own_bound
from bayesrel.signing.doubts import Doubts
from bayesrel.signing.premises import premises
from bayesrel.signing.robust import RobustBound
from bayesrel.signing.verdict import Verdict, headline
from bayesrel.text import Lines, chance, counted, figure, interval_label


def _share(share: float, draws: float) -> str:
    """Write a share of draws. None, or all, gives only a bound: the rule of three."""
    if 0 < share < 1:
        return chance(share, 1 - share, error=(share * (1 - share) / draws) ** 0.5)
    finest = min(1.0, 3 / draws)
    return f"above {figure(1 - finest, down=True)}" if share else f"below {finest:.1g}"


def _trust(result: Mapping[str, Any]) -> Lines:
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


def _bound_without_family(result: Mapping[str, Any]) -> Lines:
    """Write the bound from counting, if there is one."""
    found = result["bound_without_family"]
    return [("With no family", f"{bound_text(*found.values())}, from counting alone")] if found else []


def _spread(own: Mapping[str, Any], rest: Mapping[str, Any], interval: str, mcse: float) -> str:
    lower = chance(own["lower"], rest["upper"], error=own["lower_mcse"])
    upper = chance(own["upper"], rest["lower"], error=own["upper_mcse"])
    return f"{chance(own['mean'], rest['mean'], error=mcse)} (mean); {interval} interval {lower} to {upper}"


def _estimates(result: Mapping[str, Any], system: bool) -> Lines:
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


class Wording(NamedTuple):
    """What a fit has `found`, as `Fit.to_dict` gives it, in the order in which it should be read."""

    model: StressStrength
    own_reliability: str | None
    found: Mapping[str, Any]
    verdict: Verdict | None
    robust: RobustBound | None
    doubts: Doubts

    @property
    def warnings(self) -> list[str]:
        """Those that `findings` do not hold."""
        return list(self.verdict.warnings if self.verdict else self.found["warnings"])

    def bounds(self) -> Lines:
        """Return the bound to sign: the robust one, if that was computed."""
        if self.verdict:
            return self.verdict.bounds()
        return [self.robust.to_sign(self.doubts)] if self.robust else own_bound(self.found)

    def trust(self) -> Lines:
        """Say whether to trust the rest."""
        return _trust(self.found)

    def findings(self) -> Lines:
        """Return any verdict, the bound, and whatever blocks it."""
        if self.verdict:
            return self.verdict.findings()
        return [*self.bounds(), *self.trust(), *self.doubts._replace(standing=()).findings()]

    def context(self) -> Lines:
        """Return what is assumed, and any margin and next steps."""
        if self.verdict:
            return self.verdict.context()
        return [*premises(self.model, self.own_reliability), *([self.robust.still_assumes] if self.robust else ())]

    def headline(self, warnings: bool = True) -> str:
        """Write what can be read in ten seconds."""
        return headline(self.findings(), self.warnings if warnings else (), self.context())

    def figures(self) -> Lines:
        """Return the other bounds, and the estimates."""
        lines = [
            *own_bound(self.found),
            *_bound_without_family(self.found),
            *(self.verdict.own_margin_lines() if self.verdict else ()),
            *_estimates(self.found, bool(self.model.system)),
            *self.trust(),
        ]
        already_said = self.findings()
        return [line for line in lines if line not in already_said]
