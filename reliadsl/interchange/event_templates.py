"""The templates that stand for the usual kinds of basic event in a fault tree."""

from __future__ import annotations

from typing import NamedTuple


class Template(NamedTuple):
    name: str
    arguments: str
    purpose: str
    moves: tuple[str, ...] = ()
    states: str = "Working, Failed"
    down: str = "Failed"
    failed_at_first: str | None = None
    """The chance of starting in `Failed`, not in `Working`."""
    is_partial: bool = False

    def partial(self) -> Template:
        """With only a `share` of the probability at every time: otherwise it starts in a state that it never leaves."""
        return self._replace(
            name=f"Partly{self.name}",
            arguments=f"{self.arguments}, share",
            purpose=f"{self.purpose} Only a share of that probability counts.",
            states=f"{self.states}, Exempt",
            is_partial=True,
        )

    def lines(self, name: str) -> list[str]:
        failed = self.failed_at_first
        starts = {"Working": f"1 - {failed}", "Failed": failed} if failed else {}
        if self.is_partial:
            shares = {state: f"share * ({chance})" for state, chance in starts.items()}
            starts = {**(shares or {"Working": "share"}), "Exempt": "1 - share"}
        initial = (f"initial {state} prob {chance}" for state, chance in starts.items())
        body = [f"state {self.states}", *initial, *self.moves, f"down when {self.down}"]
        return [f"# {self.purpose}", f"template {name}({self.arguments}) {{", *(f"  {line}" for line in body), "}"]


_FAILURE = "Working -> Failed rate lambda"
_TEST = "clock test every tau first theta"

FIXED = Template("Fixed", "p", "Failed from the start with probability p.", failed_at_first="p")
EXPONENTIAL = Template("Exponential", "lambda", "Fails for good at the rate lambda.", (_FAILURE,))
REPAIRABLE = Template(
    "GLM",
    "gamma, lambda, mu",
    "Failed at the start with probability gamma; then fails at the rate lambda, and is repaired at the rate mu.",
    (_FAILURE, "Failed -> Working rate mu"),
    failed_at_first="gamma",
)
WEIBULL = Template(
    "Weibull",
    "alpha, beta, t0",
    "Fails for good after a Weibull time of scale alpha and shape beta, which begins at t0.",
    ("Working -> Failed after t0 + weibull(scale=alpha, shape=beta)",),
)
TESTED = Template(
    "Tested",
    "lambda, tau, theta",
    "Fails at the rate lambda, and is renewed by a test at theta and then once every tau.",
    (_TEST, _FAILURE, "Failed -> Working on test"),
)
TESTED_AND_REPAIRED = Template(
    "TestedAndRepaired",
    "lambda, mu, tau, theta",
    "Fails at the rate lambda, is tested at theta and then once every tau, and is repaired at the rate mu.",
    (_TEST, _FAILURE, "Failed -> Repairing on test", "Repairing -> Working rate mu"),
    states="Working, Failed, Repairing",
    down="Failed or Repairing",
)
IMPERFECTLY_TESTED = Template(
    "ImperfectlyTested",
    "lambda, lambda_in_test, mu, tau, theta, gamma, duration, available, sigma, omega",
    "A test takes time, breaks it with probability gamma and finds a fault with sigma; a repair fails with omega.",
    (
        "clock test_end every tau first theta + duration",
        _TEST,
        _FAILURE,
        "Working -> InTest on test prob 1 - gamma",
        "Working -> FailedInTest on test prob gamma",
        "Failed -> FailedInTest on test",
        "InTest -> FailedInTest rate lambda_in_test",
        "InTest -> Working on test_end",
        "FailedInTest -> Repairing on test_end prob sigma",
        "FailedInTest -> Failed on test_end prob 1 - sigma",
        "Repairing -> Working rate mu * (1 - omega)",
        "Repairing -> Failed rate mu * omega",
    ),
    states="Working, Failed, InTest, FailedInTest, Repairing",
    down="Failed or FailedInTest or Repairing or (InTest and not available)",
)
_WHOLE = (FIXED, EXPONENTIAL, REPAIRABLE, WEIBULL, TESTED, TESTED_AND_REPAIRED, IMPERFECTLY_TESTED)
ALL = (*_WHOLE, *(template.partial() for template in _WHOLE[1:]))
