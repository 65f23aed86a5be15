"""The base class of the factors of the posterior density."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

from bayesrel.families.base import Values
from bayesrel.model.effects.base import Latent
from bayesrel.model.sides import Side
from bayesrel.numerics import Array


class Factor:
    """One factor of the posterior density, such as a sample's likelihood. Priors of single parameters are separate.

    `values` always holds the model's free parameters by name.

    Attributes
    ----------
    sides : tuple of Side
        Those whose parameters it reads.
    features : sequence of str
        Its features beyond independent, identically distributed units, such as ``batches``. A method that assumes
        such units refuses the model, and names the feature.
    latents : sequence of Latent
        Random values that `log_density` integrates out, and that a sampler draws.
    size : int
        The number of rows that it reads.
    is_approximate : bool
        Whether it approximates another factor. It must then be checked against that near the posterior's mode.
    """

    sides: tuple[Side, ...]
    features: Sequence[str] = ()
    latents: Sequence[Latent] = ()
    size: int = 0
    is_approximate: bool = False

    @property
    def cost(self) -> int:
        """About how many terms `log_density` evaluates at one point."""
        return self.size

    @property
    def signature(self) -> Hashable:
        """A cache key that, together with the names in `data`, determines the graph of `potentials`."""
        sides = ((side.name, side.signature, tuple(side.free.items()), tuple(side.own)) for side in self.sides)
        return type(self), *sides

    @property
    def form(self) -> Hashable:
        """A key that is equal for factors that can be `stacked` together. By default each has its own."""
        return self

    def stacked(self, factors: Sequence[Any]) -> Callable[[Values, Array], Array]:
        """Return one function that evaluates several factors of this `form` together.

        It takes the parameters' values and, for each point, the index in `factors` of the one to evaluate there.
        """
        return lambda values, _: self.log_density(values)

    def log_density(self, values: Values) -> Array:
        """Return its logarithm in NumPy, for values that broadcast together."""
        raise NotImplementedError

    def data(self) -> Iterator[tuple[str, Array]]:
        """Yield every number that `potentials` reads, by a name. One compiled graph then serves any numbers."""
        raise NotImplementedError

    def potentials(self, values: Values) -> dict[str, Array]:
        """Return terms that sum to its logarithm, by name, in NumPy or PyTensor.

        Here `values` also holds `data`, and each latent's scores, which are standard normal before these terms.
        """
        raise NotImplementedError

    def latent_values(self, values: Values) -> dict[str, Array]:
        """Return each latent's value by name, from `values` as `potentials` takes them."""
        return {}

    def quick(self) -> Factor:
        """Return an equal or approximate factor that is quicker to evaluate, or else this one."""
        return self

    def for_sampler(self, mode: Callable[[], Values]) -> Factor:
        """Return the version whose `potentials` suit a sampler. Calling `mode` finds the posterior's mode."""
        return self
