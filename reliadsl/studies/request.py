"""What a user asks of a model file."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Callable, Hashable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from reliadsl import language
from reliadsl.base.diagnostics import error
from reliadsl.ir.model import CheckedModel
from reliadsl.language.suggest import closest
from reliadsl.solving.options import Options

DEFAULT = "default"
"""The scenario of the file's own values."""


class Request(NamedTuple):
    """A parameter takes its value from the first of: `sweeps`, `settings`, the scenario, the file's sweeps, its
    optimisation, and its `param` line."""

    document: language.Document
    settings: Mapping[str, str] = MappingProxyType({})
    """The text of each parameter's new value."""
    scenarios: tuple[str, ...] = ()
    """Empty: all of them for `solve`, and the file's own values for the other studies."""
    sweeps: tuple[str, ...] = ()
    """Each is "p in VALUES"."""
    measures: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    options: Options = Options()
    amend: Callable[[CheckedModel], CheckedModel] | None = None
    """Fills in what the text cannot hold, such as a large matrix."""
    remembered: dict[Hashable, CheckedModel] | None = None
    """Shared by the studies of one document, with the same options, so that each need not check it again."""

    def checked(self, scenario: str = DEFAULT) -> CheckedModel:
        if self.remembered is not None:
            key = scenario, tuple(self.settings.items()), self.measures, self.only, self.sweeps
            if key not in self.remembered:
                self.remembered[key] = self._replace(remembered=None).checked(scenario)
            return self.remembered[key]
        model = language.check(
            self.document,
            scenario=None if scenario == DEFAULT else scenario,
            settings=self.settings,
            measures=self.measures,
            only=self.only,
            sweeps=self.sweeps,
            limits=self.options.limits,
        )
        return model if self.amend is None else self.amend(model)

    def chosen_scenarios(self, model: CheckedModel) -> tuple[str, ...]:
        """Those asked for, or else all."""
        known = (DEFAULT, *(scenario.name for scenario in model.scenarios))
        asked = tuple(dict.fromkeys(map(normalised, self.scenarios)))
        for name in asked:
            if name not in known:
                guess = closest(name, known)
                hint = f"did you mean '{guess}'?" if guess else f"the scenarios are: {', '.join(known)}"
                raise error(f"there is no scenario '{name}'", model.place, hint)
        return asked or known

    def models(self, *, all_scenarios: bool = True) -> dict[str, CheckedModel]:
        """By scenario: of those asked for, or else of all, or else of the file's own values."""
        default = self.checked()
        names = self.chosen_scenarios(default) if self.scenarios or all_scenarios else (DEFAULT,)
        return {name: default if name == DEFAULT else self.checked(name) for name in names}

    def seeded(self) -> Request:
        """With a seed, so that every part of a study draws the same numbers wherever it runs."""
        if self.options.seed is not None:
            return self
        return self._replace(options=self.options._replace(seed=int.from_bytes(os.urandom(4))))

    def swept(self) -> set[str]:
        return {normalised(sweep.split()[0]) for sweep in self.sweeps}

    def pinned(self, model: CheckedModel, scenario: str) -> set[str]:
        """The parameters that the file may not sweep, optimise or draw, since they were given a value."""
        by_scenario = {name for s in model.scenarios if s.name == scenario for name in s.settings}
        return (by_scenario | set(map(normalised, self.settings))) - self.swept()


def normalised(name: str) -> str:
    return unicodedata.normalize("NFKC", name.strip())
