"""The posterior density of a model's free parameters, as the product of their priors and some factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.effects.base import Latent
from bayesrel.model.likelihood import likelihoods_of, power_priors_of
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.likelihood.censored import Censored
from bayesrel.model.likelihood.power_priors import PowerPrior, unseen_share_prior
from bayesrel.model.parameters import Parameter, log_prior, require_distributions
from bayesrel.model.propriety import check_proper
from bayesrel.model.sides import Side
from bayesrel.model.structure import Structure
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Rows
from bayesrel.priors.prior import Induced, resolved


class Density:
    """The unnormalised posterior density in NumPy. `pymc_model.py` builds the PyMC model from the same factors."""

    def __init__(self, structure: Structure, parameters: Mapping[str, Parameter]) -> None:
        self._structure, self._parameters = structure, parameters

    # The factors

    @cached_property
    def likelihoods(self) -> tuple[Censored, ...]:
        """The likelihood of each sample."""
        return likelihoods_of(self._structure.sampled, self._structure.dependence)

    @cached_property
    def earlier_priors(self) -> tuple[PowerPrior, ...]:
        """The weighted likelihood of each earlier test."""
        return tuple(factor for side in self._structure.tested for factor in power_priors_of(side))

    @cached_property
    def unseen_share_priors(self) -> tuple[PowerPrior, ...]:
        """The default prior's pseudo-observation for each truncated side that needs one. See `unseen_share_prior`."""
        found = (unseen_share_prior(side, self._parameters) for side in self._structure.tested)
        return tuple(factor for factor in found if factor)

    @property
    def power_priors(self) -> tuple[PowerPrior, ...]:
        """The factors of the prior that are weighted likelihoods: `earlier_priors` and `unseen_share_priors`."""
        return *self.earlier_priors, *self.unseen_share_priors

    @cached_property
    def data_factors(self) -> tuple[Factor, ...]:
        """The factors of the likelihood."""
        return tuple(factor for each in self.likelihoods for factor in each.factors)

    @property
    def factors(self) -> tuple[Factor, ...]:
        """Every factor, apart from the priors of single parameters."""
        return *self.data_factors, *self.power_priors

    @property
    def latents(self) -> list[Latent]:
        """The random effects, which a sampler draws beside the parameters."""
        return [latent for factor in self.factors for latent in factor.latents]

    @property
    def variables(self) -> list[str]:
        """The names of the parameters and of the random effects."""
        return [*self._parameters, *(latent.name for latent in self.latents)]

    @cached_property
    def features(self) -> list[str]:
        """The model's features beyond independent, identically distributed units, such as ``batches``, sorted."""
        of_factors = {feature for factor in (*self.likelihoods, *self.factors) for feature in factor.features}
        return sorted({*of_factors, *self._structure.features})

    def require_one_population(self, reason: str) -> None:
        """Refuse a model with `features`, for a method that cannot take them."""
        if self.features:
            raise NotApplicableError(f"{reason}, and the model has {self.features[0]}")

    def require_distributions(self) -> None:
        """Refuse a model whose priors allow values at which a family's formula is no distribution."""
        supports = {name: parameter.support for name, parameter in self._parameters.items()}
        require_distributions(self._structure.tested, self._parameters, supports)

    def require_proper(self) -> None:
        """Refuse a posterior that has no finite integral."""
        for sides in self.independent_groups:
            check_proper(*self.part_for(sides))

    # Log densities

    @np.errstate(all="ignore")
    def log_likelihood(self, values: Values) -> Array:
        """Return the log-likelihood at values, or arrays of values, for the free parameters."""
        return sum(factor.log_density(values) for factor in self.data_factors)

    @np.errstate(all="ignore")
    def log_prior(self, values: Values) -> Array:
        """Return the log prior density, up to a constant."""
        return log_prior(self._parameters, values) + sum(factor.log_density(values) for factor in self.power_priors)

    @np.errstate(all="ignore")
    def log_posterior(self, values: Values) -> Array:
        """Return the log posterior density, up to a constant."""
        return self.log_prior(values) + self.log_likelihood(values)

    @np.errstate(all="ignore")
    def stated_log_priors(self, values: Values) -> dict[str, Array]:
        """Return each prior's log density by name, for power-scaling. A prior on R is taken on R, with no Jacobian."""
        terms = {}
        for name, parameter in self._parameters.items():
            if isinstance(prior := parameter.prior, Induced):
                subject, _ = prior.forward(values[name], resolved(prior.arguments, values))
                terms[prior.subject] = prior.stated.log_density(subject, values)
            else:
                terms[name] = prior.log_density(values[name], values)
        return terms | {factor.name: factor.log_density(values) for factor in self.power_priors}

    # Independent groups of sides

    @property
    def sides_are_tied(self) -> bool:
        """Whether a prior or a restriction makes one side's parameters depend on another's."""
        pairs = ((each, self._parameters[name]) for each in self._parameters.values() for name in each.reads)
        return any(not set(each.sides) <= set(other.sides) for each, other in pairs)

    @cached_property
    def independent_groups(self) -> list[list[Side]]:
        """The sides that have free parameters, in groups whose posteriors are independent of one another."""
        sides = [side for side in self._structure.tested if side.free or self._structure.dependence]
        if self.sides_are_tied or any(len(each.sides) > 1 for each in self._parameters.values()):
            return [sides]
        joint = next((factor.sides for factor in self.factors if len(factor.sides) > 1), ())
        groups = [list(joint), *([side] for side in sides if side not in joint)]
        return [group for group in groups if self.part_for(group)[0]]

    def part_for(self, sides: Sequence[Side]) -> tuple[dict[str, Parameter], list[Factor]]:
        """Return the parameters and the factors of one of the `independent_groups`."""
        parameters = {name: each for name, each in self._parameters.items() if set(each.sides) & set(sides)}
        return parameters, [factor for factor in self.factors if factor.sides[0] in sides]

    # Coordinates and the mode

    @cached_property
    def space(self) -> Coordinates:
        """The default unconstrained coordinates, in which the posterior is nearly normal. They cache its mode."""
        return self.coordinates()

    @cached_property
    def group_spaces(self) -> list[Coordinates]:
        """The same for each of the `independent_groups` by itself."""
        groups = self.independent_groups
        return [self.space] if len(groups) == 1 else [Coordinates(*self.part_for(sides)) for sides in groups]

    def coordinates(self, reparameterised: bool = True, bounded: bool = True) -> Coordinates:
        """Return new coordinates for the posterior or, unless `bounded`, for the likelihood. See `Coordinates`."""
        if bounded:
            return Coordinates(self._parameters, self.factors, reparameterised)
        parameters = {name: each for name, each in self._parameters.items() if not each.is_hyperparameter}
        return Coordinates(parameters, self.data_factors, reparameterised, bounded=False)

    def mode(self) -> dict[str, float]:
        """Return the parameters at the posterior's mode in `space`."""
        return self.space.values(self.space.mode().point[0])

    # Simulation

    def replay(self, values: Values, rng: np.random.Generator, size: int) -> list[Rows]:
        """Simulate each tested side `size` times under its own censoring, at parameters with one or `size` values."""
        self.require_one_population("it replays each test as one population")
        return [side.data.scheme.replay(side.distribution(values), rng, size) for side in self._structure.tested]
