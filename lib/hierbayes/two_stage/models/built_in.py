"""The base of the library's own models, and the way to any model's declarations."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Self

from ...distributions import Distribution
from ...numerics import Array
from .declaration import Declaration
from .protocol import TwoStageModel
from .reporting import Reporting
from .stacks import Sized
from .undeclared import infer_declaration


class BuiltInModel(Sized, TwoStageModel):
    """A model that declares its parameters, and whose methods take many points at once.

    It gives `distribution`, from which `conditional` follows.
    """

    @abstractmethod
    def _declare(self) -> Declaration: ...

    def _report(self) -> Reporting:
        return Reporting(population=partial(_same_population, self))

    @cached_property
    def declaration(self) -> Declaration:
        return self._declare()

    @cached_property
    def reporting(self) -> Reporting:
        return self._report()

    @cached_property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        return {name: x.range for name, x in self.declaration.parameters.items()}

    def conditional(self, lam: Array) -> tuple[Array, Array]:
        return self.distribution(lam[None])[0].moments()

    def derived(self, common: Mapping[str, Any]) -> dict[str, Any]:
        ways = self.declaration.derived
        return {name: way.function(common[way.source]) for name, way in ways.items()}

    def _replaced(self, **attributes: Any) -> Self:
        """A copy of the model with these attributes changed."""
        new = copy.copy(self)
        vars(new).update(attributes)
        return new

    def __getstate__(self) -> dict[str, Any]:
        """A copy may be given other data, so it forgets what was worked out from these."""
        forgotten = "_memory", "declaration", "reporting"
        return {name: x for name, x in vars(self).items() if name not in forgotten}


def declaration_of(model: TwoStageModel) -> Declaration:
    """What a built-in model declares, or what stands in for that in a user's own."""
    if isinstance(model, BuiltInModel):
        return model.declaration
    return infer_declaration(model)


def reporting_of(model: TwoStageModel) -> Reporting:
    if isinstance(model, BuiltInModel):
        return model.reporting
    return Reporting(population=partial(_same_population, model))


def _same_population(model: TwoStageModel, lams: Array) -> Distribution:
    """A new unit's distribution, once for each unit."""
    count = len(model.conditional(lams[0])[0])
    return model.unobserved().distribution(lams)[:, [0] * count]


def no_spread(limit: str) -> str:
    """The plain meaning of a population whose spread is estimated as zero."""
    return (
        "The units differ no more than chance alone would make them, so the spread "
        f"between them is estimated as zero ({limit}) and they are pooled completely."
    )
