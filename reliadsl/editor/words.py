"""The language's own words, by kind."""

from reliadsl.distributions import FAMILIES
from reliadsl.language import messages
from reliadsl.language.functions import BUILT_IN, OF_ONE_NUMBER
from reliadsl.language.grammar import tables
from reliadsl.language.measure_calls import CALLS
from reliadsl.language.scanner import RESERVED, TRIGGERS

KEYWORDS = frozenset(filter(str.isalpha, tables().terminals))
CONSTANTS = frozenset({"true", "false", "inf"})
STARTERS = frozenset({*messages.STATEMENT_FORMS, *TRIGGERS})
"""Keywords that can begin a statement."""
CLAUSES = KEYWORDS - RESERVED - messages.STATEMENT_FORMS.keys()
"""Keywords within a statement that also work as names."""


def _help() -> dict[str, str]:
    found = dict.fromkeys(BUILT_IN, "")
    found |= {name: f"`{name}(x)`" for name in OF_ONE_NUMBER}
    found |= {name: f"`{name}(a, b, ...)`" for name in ("min", "max")}
    found |= {name: f"`{name}(array.x)` or `{name}(x for i in 1..n)`" for name in ("count", "any", "all", "sum")}
    found["fit"] = messages.FIT_USAGE.removeprefix("write ")
    found["product"] = "`product(x for i in 1..n)`"
    found |= {"binomial": "`binomial(n, k)`", "cdf": "`cdf(D, x)`", "at_least": "`at_least(k, c1, c2, ...)`"}
    found["age"] = "`age(c)`: the clock's age, in a rate or a reward per unit time."
    found["busy"] = "`busy(crew)`: how many of its members are at work."
    found["waiting"] = "`waiting(crew)`: how many of its jobs have no member."
    found["entering"] = "`entering(c)` fires at each move into `c`, and stands where a transition's name can."
    found["quantile"] = "`quantile(D, p)`"
    found["normal_cdf"] = messages.NORMAL_USAGE.removeprefix("write ")
    for name, call in CALLS.items():
        found[name] = f"`{messages.signature(name, *call[1:])}`\n\n{messages.MEASURE_USAGE[name]}"
    for name, family in FAMILIES.items():
        by_position = f"`{messages.signature(name, family.forms[0])}`".replace("function", "x => ...")
        found[name] = by_position if family.positional else messages.forms(name, family.forms).removeprefix("write ")
    return found


FUNCTIONS = _help()
"""How each built-in function is called, in Markdown."""
