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


class Meaning(NamedTuple):
    """A check's name, which says what holds if it passes, and its weight."""

    name: str
    weight: Weight = Weight.DOUBT


CODES = {
    "divergences": Meaning("no divergences", Weight.FATAL),
    "r_hat": Meaning("chains agree", Weight.FATAL),
    "effective_draws": Meaning("enough effective draws", Weight.FATAL),
    "added_variables": Meaning("added variables converged", Weight.FATAL),
    "rival_convergence": Meaning("other families converged", Weight.FATAL),
    "tail_draws": Meaning("draws beyond the bound"),
    "rival_missing": Meaning("other families could be fitted"),
    # Reading
    "reading": Meaning("table read without doubt"),
    "pass_fail": Meaning("failures are exact"),
    "non_detects": Meaning("survivors are survivors"),
    "counts": Meaning("counts are of units"),
    "blank_outcomes": Meaning("blanks are failures"),
    "unused_column": Meaning("columns left out are harmless"),
    "summary_values": Meaning("no summaries among the values"),
    "hidden_rows": Meaning("no hidden rows"),
    "percent_format": Meaning("no percent formats"),
    # The population
    "pooling": Meaning("one population"),
    "failure_modes": Meaning("one failure mode"),
    "lowest_strength": Meaning("lowest strength is explained"),
    "highest_load": Meaning("highest load is explained"),
    "failures_seen": Meaning("failures seen are as few as claimed"),
    "correlated_loads": Meaning("loads are independent"),
    "gaps": Meaning("logger's record is whole"),
    "dependence": Meaning("strength and stress are independent"),
    "thin_data": Meaning("enough data"),
    "no_failures": Meaning("some units failed", Weight.NOTE),
    # Batches, conditions and service
    "missing_labels": Meaning("every label is a name"),
    "few_batches": Meaning("enough batches"),
    "untested_conditions": Meaning("within the tested conditions"),
    "trend": Meaning("trend fits"),
    "spread": Meaning("equal spread"),
    "batch_spread": Meaning("batches scatter alike"),
    "batches_by_condition": Meaning("conditions can be pooled"),
    "proof_conditions": Meaning("proof load's conditions are known"),
    "proof_survival": Meaning("most parts survive the proof load"),
    "known_side": Meaning("known side is plausible"),
    # The family
    "family_fit": Meaning("family fits", Weight.FAMILY),
    "copula_fit": Meaning("copula fits", Weight.FAMILY),
    "no_family_fits": Meaning("some family fits"),
    "tails": Meaning("within the data", Weight.NOTE),
    "formula_digits": Meaning("formula keeps its digits"),
    "unbounded_likelihood": Meaning("likelihood is bounded"),
    # The priors
    "prior_conflict": Meaning("priors agree with the data"),
    "restriction": Meaning("restriction agrees with the data"),
    "prior_weight": Meaning("data outweigh the priors"),
    "loose_parameters": Meaning("parameters determined", Weight.NOTE),
    # The rest
    "extended_model": Meaning("draws are of this model", Weight.NOTE),
    "approximation": Meaning("approximation is near the posterior"),
    "positive_values": Meaning("values are positive", Weight.NOTE),
    "misread_when_fitted": Meaning("input was read as it is today"),
    "load_family": Meaning("load's family was chosen", Weight.NOTE),  # only saved fits hold it
    "earlier_warning": Meaning("warning when fitted", Weight.NOTE),
}

OF_THE_TABLE = (
    "pass_fail", "non_detects", "counts", "blank_outcomes", "unused_column", "summary_values", "hidden_rows",
    "percent_format", "pooling", "failure_modes", "correlated_loads", "gaps", "dependence",
)  # fmt: skip
"""The doubts about how a table was read or gathered, which no further rows remove."""

CODE_BY_NAME = {meaning.name: code for code, meaning in CODES.items()}
"""For what is stored under a check's name: the reader's doubts, and the checks of saved fits before format 4."""
