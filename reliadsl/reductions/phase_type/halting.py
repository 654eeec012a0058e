"""What follows the state that a measure waits for needs no phases. Often that is where most clocks overlap."""

from __future__ import annotations

import numpy as np

from reliadsl.base.arrays import Bools
from reliadsl.ir.expr import FALSE, TRUE, Expr, apply, joined
from reliadsl.ir.model import CheckedModel, ClockName, Component, Line, Variable
from reliadsl.reductions.skeleton import Skeleton


class Halt:
    """Stops an expanded model where `stop` holds.

    Immediate moves and calendars go on, since they may pass through such a state at an instant, unseen by the measure.
    """

    def __init__(self, skeleton: Skeleton, stop: Expr) -> None:
        s, self.stop = skeleton, stop
        calendars = [k for k in range(len(s.clocks)) if s.is_calendar(k)]
        self._calendars = {ClockName(o.name, clock.name) for o, clock in s.model.clocks() if clock.period is not None}
        self._is_final = not self._calendars and all(line.trigger != "immediate" for _, line in s.model.lines())
        stopped = np.zeros(s.size, bool) if stop == FALSE else s.space.holds(stop)
        self.reached: Bools = s.closure(s.initial, ~stopped[s.source] | np.isin(s.trigger, calendars))
        self.phased: Bools = self.reached & ~(stopped & self._is_final)
        """The states in which the phases are still told apart."""

    def applied(self, model: CheckedModel) -> CheckedModel:
        if self.stop == FALSE:
            return model
        return model._replace(components={name: self._halted(owner) for name, owner in model.components.items()})

    def _halted(self, owner: Component) -> Component:
        going = apply("not", self.stop)

        def guarded(line: Line) -> Line:
            goes_on = line.trigger == "immediate" or line.clock in self._calendars
            return line if goes_on else line._replace(guard=joined("and", [going, line.guard]))

        def forgetful(variable: Variable) -> Variable:
            if variable.kept_while == TRUE or not self._is_final:
                return variable
            return variable._replace(kept_while=joined("and", [going, variable.kept_while]))

        return owner._replace(lines=tuple(map(guarded, owner.lines)), variables=tuple(map(forgetful, owner.variables)))
