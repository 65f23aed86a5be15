"""Every check's code, and what its failure means for a verdict. Users accept doubts by code, so none may change."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple


class Weight(Enum):
    """What a failed check does to a verdict."""

    FATAL = auto()
    """It blocks, and cannot be accepted: the numbers are not those of the model."""
    DOUBT = auto()
    """It blocks, until it is cured or accepted."""
    FAMILY = auto()
    """It blocks only what leans on the model's own family. The robust bound does not."""
    NOTE = auto()
    """It never blocks, as the bound that is signed allows for it."""


class Kind(NamedTuple):
    """A check's name, which says what holds if it passes, and its weight."""

    name: str
    weight: Weight = Weight.DOUBT


KINDS = {
    "divergences": Kind("no divergences", Weight.FATAL),
    "r_hat": Kind("chains agree", Weight.FATAL),
    "effective_draws": Kind("enough effective draws", Weight.FATAL),
    "added_variables": Kind("added variables converged", Weight.FATAL),
    "rival_convergence": Kind("other families converged", Weight.FATAL),
    "tail_draws": Kind("draws beyond the bound"),
    "rival_missing": Kind("other families could be fitted"),
    # Reading
    "reading": Kind("table read without doubt"),
    "pass_fail": Kind("failures are exact"),
    "non_detects": Kind("survivors are survivors"),
    "counts": Kind("counts are of units"),
    "hidden_rows": Kind("no hidden rows"),
    "percent_format": Kind("no percent formats"),
    # The population
    "pooling": Kind("one population"),
    "failure_modes": Kind("one failure mode"),
    "lowest_strength": Kind("lowest strength is explained"),
    "highest_load": Kind("highest load is explained"),
    "failures_seen": Kind("failures seen are as few as claimed"),
    "correlated_loads": Kind("loads are independent"),
    "dependence": Kind("strength and stress are independent"),
    "thin_data": Kind("enough data"),
    "no_failures": Kind("some units failed", Weight.NOTE),
    # Batches, conditions and service
    "missing_labels": Kind("every label is a name"),
    "few_batches": Kind("enough batches"),
    "untested_conditions": Kind("within the tested conditions"),
    "trend": Kind("trend fits"),
    "spread": Kind("equal spread"),
    "proof_conditions": Kind("proof load's conditions are known"),
    "proof_survival": Kind("most parts survive the proof load"),
    "known_side": Kind("known side is plausible"),
    # The family
    "family_fit": Kind("family fits", Weight.FAMILY),
    "no_family_fits": Kind("some family fits"),
    "tails": Kind("within the data", Weight.NOTE),
    "load_family": Kind("load's family was chosen", Weight.NOTE),
    "formula_digits": Kind("formula keeps its digits"),
    "unbounded_likelihood": Kind("likelihood is bounded"),
    # The priors
    "prior_conflict": Kind("priors agree with the data"),
    "prior_weight": Kind("data outweigh the priors"),
    "loose_parameters": Kind("parameters determined", Weight.NOTE),
    # The rest
    "extended_model": Kind("draws are of this model", Weight.NOTE),
    "approximation": Kind("approximation is near the posterior"),
    "positive_values": Kind("values are positive", Weight.NOTE),
    "earlier_warning": Kind("warning when fitted", Weight.NOTE),
}

CODE_BY_NAME = {kind.name: code for code, kind in KINDS.items()}
"""For what is stored under a check's name: the reader's doubts, and the checks of saved fits before format 4."""
