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
    """It blocks a bound that assumes the model's own family, but not the robust bound."""
    NOTE = auto()
    """It never blocks, as the bound that is signed allows for it."""


class CodeEntry(NamedTuple):
    """A check's name, which says what holds if it passes, and its weight."""

    name: str
    weight: Weight = Weight.DOUBT


CODES = {
    "divergences": CodeEntry("no divergences", Weight.FATAL),
    "r_hat": CodeEntry("chains agree", Weight.FATAL),
    "effective_draws": CodeEntry("enough effective draws", Weight.FATAL),
    "added_variables": CodeEntry("added variables converged", Weight.FATAL),
    "rival_convergence": CodeEntry("other families converged", Weight.FATAL),
    "tail_draws": CodeEntry("draws beyond the bound"),
    "rival_missing": CodeEntry("other families could be fitted"),
    # Reading
    "reading": CodeEntry("table read without doubt"),
    "pass_fail": CodeEntry("failures are exact"),
    "non_detects": CodeEntry("survivors are survivors"),
    "counts": CodeEntry("counts are of units"),
    "blank_outcomes": CodeEntry("blanks are failures"),
    "unused_column": CodeEntry("columns left out are harmless"),
    "summary_values": CodeEntry("no summaries among the values"),
    "hidden_rows": CodeEntry("no hidden rows"),
    "percent_format": CodeEntry("no percent formats"),
    # The population
    "pooling": CodeEntry("one population"),
    "failure_modes": CodeEntry("one failure mode"),
    "lowest_strength": CodeEntry("lowest strength is explained"),
    "highest_load": CodeEntry("highest load is explained"),
    "failures_seen": CodeEntry("failures seen are as few as claimed"),
    "correlated_loads": CodeEntry("loads are independent"),
    "gaps": CodeEntry("logger's record is whole"),
    "dependence": CodeEntry("strength and stress are independent"),
    "thin_data": CodeEntry("enough data"),
    "no_failures": CodeEntry("some units failed", Weight.NOTE),
    # Batches, conditions and service
    "missing_labels": CodeEntry("every label is a name"),
    "few_batches": CodeEntry("enough batches"),
    "untested_conditions": CodeEntry("within the tested conditions"),
    "trend": CodeEntry("trend fits"),
    "spread": CodeEntry("equal spread"),
    "batch_spread": CodeEntry("batches scatter alike"),
    "batches_by_condition": CodeEntry("conditions can be pooled"),
    "proof_conditions": CodeEntry("proof load's conditions are known"),
    "proof_survival": CodeEntry("most parts survive the proof load"),
    "known_side": CodeEntry("known side is plausible"),
    # The family
    "family_fit": CodeEntry("family fits", Weight.FAMILY),
    "copula_fit": CodeEntry("copula fits", Weight.FAMILY),
    "no_family_fits": CodeEntry("some family fits"),
    "tails": CodeEntry("within the data", Weight.NOTE),
    "formula_digits": CodeEntry("formula keeps its digits"),
    "unbounded_likelihood": CodeEntry("likelihood is bounded"),
    # The priors
    "prior_conflict": CodeEntry("priors agree with the data"),
    "restriction": CodeEntry("restriction agrees with the data"),
    "prior_weight": CodeEntry("data outweigh the priors"),
    "loose_parameters": CodeEntry("parameters determined", Weight.NOTE),
    # The rest
    "extended_model": CodeEntry("draws are of this model", Weight.NOTE),
    "approximation": CodeEntry("approximation is near the posterior"),
    "positive_values": CodeEntry("values are positive", Weight.NOTE),
    "misread_when_fitted": CodeEntry("input was read as it is today"),
    "load_family": CodeEntry("load's family was chosen", Weight.NOTE),  # only saved fits hold it
    "earlier_warning": CodeEntry("warning when fitted", Weight.NOTE),
}

OF_THE_TABLE = (
    "pass_fail", "non_detects", "counts", "blank_outcomes", "unused_column", "summary_values", "hidden_rows",
    "percent_format", "pooling", "failure_modes", "correlated_loads", "gaps", "dependence",
)  # fmt: skip
"""The doubts about how a table was read or gathered, which no further rows remove."""

CODE_BY_NAME = {meaning.name: code for code, meaning in CODES.items()}
"""The code for each name. The reader's doubts, and the checks of saved fits before format 4, have only names."""
