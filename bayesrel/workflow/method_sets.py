"""Reading the sets of methods, losses and priors that `study` and `compare_methods` take."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bayesrel.errors import InputError, NotApplicableError, one_of, probability, several
from bayesrel.inference.grid import require_small
from bayesrel.inference.losses import Loss
from bayesrel.inference.methods.estimators import request_for
from bayesrel.inference.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.prior_statements import Statement, asks_for_jeffreys, statements
from bayesrel.model.quantities import Quantity
from bayesrel.syntax import argument

_LOSS_OPTIONS = ("loss", "asymmetry", "balance")
_METHOD_OPTIONS = ("method", "ci_kind", *_LOSS_OPTIONS, "draws")


def labelled_entries[T](what: str, labels: Sequence[str], entries: Sequence[T]) -> dict[str, T]:
    """Return the entries by label. A label that is repeated gets the entry's number."""
    if not entries:
        raise InputError(f"Give at least one entry in {what}.")
    return {
        label if labels.count(label) == 1 else f"{label} ({i})": entry
        for i, (label, entry) in enumerate(zip(labels, entries, strict=True), 1)
    }


def read_prior_sets(priors: Any) -> dict[str, dict[str, Statement]]:
    """Return each set of priors, by label."""
    sets = {"jeffreys": priors} if asks_for_jeffreys(priors) else priors or {"default": {}}
    if not isinstance(sets, Mapping) or not all(isinstance(s, Mapping) or asks_for_jeffreys(s) for s in sets.values()):
        raise InputError("priors must be named sets, as in {'vague': {'rate': 'Gamma(0, 0)'}}.")
    return {label: statements(entry) for label, entry in sets.items()}


def default_methods(models: Iterable[StressStrength]) -> tuple[str, str]:
    """Return the MLE with the posterior: on a grid if every model is small enough, and otherwise by NUTS."""
    try:
        for model in models:
            require_small(model)
    except NotApplicableError:
        return "mle", "nuts"
    return "mle", "exact"


def _read_loss(entry: Any) -> Loss:
    """Read a loss's name, a function, a table of a loss's options, or text such as ``linex(2, balance=0.3)``."""
    table = entry if isinstance(entry, Mapping) else {"loss": entry}
    return Loss.read(**{one_of("loss option", key, _LOSS_OPTIONS): value for key, value in table.items()})


def _read_losses(losses: Any) -> dict[str, Loss]:
    """Return each loss, by label."""
    if isinstance(losses, Mapping) and not set(losses) <= set(_LOSS_OPTIONS):
        return labelled_entries("losses", list(map(str, losses)), list(map(_read_loss, losses.values())))
    listed = [losses] if callable(losses) or isinstance(losses, Mapping) else several("losses", losses)
    found = list(map(_read_loss, listed))
    return labelled_entries("losses", list(map(str, found)), found)


class Estimator(NamedTuple):
    """A `request` under the label of its `method`. If it is one of a method's several losses, `loss` labels that."""

    method: str
    loss: str | None
    request: Request

    @property
    def label(self) -> str:
        """The two labels together."""
        return f"{self.method}, {self.loss}" if self.loss else self.method


def _read_method(label: str, entry: Any, losses: Mapping[str, Loss], ci_prob: float) -> list[Estimator]:
    """Read a method's name, a table of its options, or the user's own estimator.

    A Bayesian method that states no loss of its own gives an estimator for each of the `losses`.
    """
    if callable(entry):
        return [Estimator(label, None, Request(label, probability("ci_prob", ci_prob), own=entry))]
    table = entry if isinstance(entry, Mapping) else {"method": entry}
    options: dict[str, Any] = {one_of("method option", key, _METHOD_OPTIONS): value for key, value in table.items()}
    method = options.pop("method", label)
    robust = str(method).lower() == "robust"
    request = request_for("importance" if robust else method, ci_prob, robust=robust, **options)
    if not (losses and request.loss) or options.keys() & set(_LOSS_OPTIONS):
        return [Estimator(label, None, request)]
    return [Estimator(label, name, replace(request, loss=loss)) for name, loss in losses.items()]


def read_estimators(methods: Any, losses: Any, ci_prob: float) -> list[Estimator]:
    """Return each method under each of its losses."""
    if not isinstance(methods, Mapping):
        listed = [methods] if callable(methods) else several("methods", methods)
        labels = [getattr(entry, "__name__", "own") if callable(entry) else str(entry) for entry in listed]
        methods = dict(zip(labels, listed, strict=True))
        if len(methods) < len(listed) and any(map(callable, listed)):
            raise InputError("Two estimators have the same name. Give methods as a mapping from labels to them.")
    by_label = labelled_entries("methods", list(map(str, methods)), list(methods.values()))
    each_loss = {} if losses is None else _read_losses(losses)
    found = [each for label, entry in by_label.items() for each in _read_method(label, entry, each_loss, ci_prob)]
    if each_loss and not any(each.loss for each in found):
        warnings.warn(f"{argument('losses')} was not used: no Bayesian method is without a loss.", stacklevel=3)
    return found


def _own_estimate(
    own: Callable[[StressStrength], Any], quantity: Quantity, is_alone: bool, model: StressStrength
) -> Any:
    """Run a user's estimator for one quantity. It may return a mapping by quantity, and otherwise estimates R."""
    given = own(model)
    if isinstance(given, Mapping):
        if quantity.name in given:
            return given[quantity.name]
    elif is_alone or quantity.is_reliability:
        return given
    raise NotApplicableError(f"it returned no mapping with an entry for {quantity.name}")


def for_each_quantity(request: Request, quantities: Sequence[Quantity]) -> list[Request]:
    """Return a request for each quantity."""
    requests = [replace(request, quantity=quantity) for quantity in quantities]
    if not request.own:
        return requests
    is_alone = len(quantities) == 1
    return [replace(each, own=partial(_own_estimate, request.own, each.quantity, is_alone)) for each in requests]
