"""Faults in names, types, units and statements."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.language.messages.base import Message, brief

if TYPE_CHECKING:
    from reliadsl.language.source import Span
    from reliadsl.language.syntax import Node

# Declarations

DECLARED_TWICE = Message("`{name}` is already declared on {where}", "rename or remove one of them")
LISTED_TWICE = Message("`{name}` is listed twice")
TWO_TITLES = Message("the model already has a title, on {where}")
WORKING_TWICE = Message("the working states are already given on {where}", "use one line, with `and` or `or`")
TWO_TIME_UNITS = Message(
    "the time unit is already {before}, and cannot also be {unit}", "a model and its includes share one"
)
UNKNOWN_TIME_UNIT = Message(
    "`{name}` is not a unit of time", "use seconds, minutes, hours, days, weeks, months or years"
)
VARIABLE_NAMED_STATE = Message("the variable name `state` is reserved where there are named states", "rename it")
TOP_LEVEL_ONLY = Message("this statement cannot be inside a component or template", "move it to the top level")
NOT_IN_BODY = {
    "Parameter": Message(
        "a parameter cannot be inside a component or template", "move it to the top level, or use `let`"
    ),
}
INITIAL_NEEDS_PROB = Message(
    "with several `initial` lines, each needs a probability", "write `initial {name} prob ...`"
)
LABEL_AS_PARAMETER = Message("a parameter is a number, a truth value, a list or a distribution", "use `let`")
UNCERTAIN_NON_NUMBER = Message("only a number can have an uncertainty, and `{name}` is {found}")
UNCERTAINTY_EXAMPLE = "write a distribution after `~`, such as `uniform(low, high)`"


def circular(mention: Span, names: Sequence[str]) -> ModelError:
    names = [name for name, _ in groupby(names[:-1])] + [names[-1]]
    chain = " -> ".join(map(brief, names if len(names) < 12 else [*names[:5], "...", *names[-5:]]))
    fault = Message("`{name}` is defined in terms of itself: {chain}", "give one of these a value of its own")
    return fault.at(mention, name=names[0], chain=chain)


# Names

UNKNOWN_NAME = Message("`{name}` is not declared", "declare it, as in `param {name} = ...`")
UNKNOWN_STATE = Message("there is no state `{name}`", "declare it with `state {name}`")
UNKNOWN_CLOCK = Message("there is no clock `{name}`", "declare it with `clock {name} ~ ...`")
UNKNOWN_EVENT = Message("there is no transition or clock `{name}`", "name a line, as in `{name}: A -> B rate r`")
UNKNOWN_COMPONENT = Message("there is no component `{name}`", "declare it with `component {name} = ...`")
UNKNOWN_TEMPLATE = Message("there is no template `{name}`", "declare it with `template {name}(...) {{ ... }}`")
UNKNOWN_MEMBER = Message("the component `{component}` has nothing named `{name}`")
UNKNOWN_FUNCTION = Message(
    "there is no function `{name}`",
    "define it, as in `let {name}(x) = ...`; any other distribution is `survival(x => ...)`",
)
UNKNOWN_PARAMETER = Message("there is no parameter `{name}`", "the parameters are: {known}")
UNKNOWN_SCENARIO = Message("there is no scenario `{name}`", "the scenarios are: {known}")
UNKNOWN_MEASURE = Message("there is no measure `{name}`", "the measures are: {known}")
NOT_A_STATE = Message("`{name}` is not a named state", "an arrow joins states; a variable changes with `do`")
STATE_OF_TOP = Message("`{name}` is a state of the top level, not of this component", "an arrow stays within one")
NOT_A_PARAMETER = Message("`{name}` is not a parameter")
MAKE_IT_A_PARAMETER = "declare it with `param` in place of `let`"
NOT_A_COMPONENT = Message("`{text}` is not a component")
NOT_AN_ARRAY = Message("`{name}` is one component, not an array", "leave out the number")
NOT_AN_EVENT = Message("`{text}` is not a transition or a clock", "name the line, as in `fix: A -> B rate r`")
COMPONENT_AS_VALUE = Message("`{name}` is a component, not a value", "look inside it, as in `{name}.{member}`")
TEMPLATE_AS_COMPONENT = Message("`{name}` is a template", "make a component of it: `component c = {name}(...)`")
EVENT_AS_VALUE = Message(
    "`{name}` is a transition or a clock, not a value",
    "count it with `frequency({name})` or `total({name}, t)`, or price it with `reward cost = 5 on {name}`",
)
VALUE_AS_CLOCK = Message(
    "`{name}` is not a clock", "write `after {name}` for a delay, or `when {name}` for a condition"
)
INSIDE_COMPONENT = Message("`{name}` belongs to the component `{component}`", "write `{fix}`")
FUNCTION_AS_VALUE = Message("`{name}` is a function", "call it with brackets: `{name}(...)`")
VALUE_AS_FUNCTION = Message("`{name}` is not a function", "to multiply, write `{name} * (...)`")
LIST_AS_FUNCTION = Message("`{name}` is a list, not a function", "pick an item with square brackets: `{name}[...]`")
AMBIGUOUS_LABEL = Message(
    "`{name}` is a value of more than one enumeration", "compare it with a variable, or rename it"
)
NO_UP = Message("`{text}` needs to know which states are up", "add a line such as `up when {example}`")
NO_OWN_UP = Message(
    "the component `{component}` does not say when it is {name}",
    "add to its body a line like `{name} when {example}`",
)

TIME_IS_SPELT_OUT = "the time since the start is `time`"
FOREIGN_NAMES = {
    "t": "add its values to the measure, as in `for t in 0..100 step 10`",
    "e": "write `exp(x)` for e^x",
    "index": "`index` is the copy's number, in the body of a component",
    **dict.fromkeys(("pi", "π"), "write `let pi = 3.141592653589793`"),
    **dict.fromkeys(("s", "h"), "declare it; or, if it is the unit, add a line such as `time unit hours`"),
    **dict.fromkeys(("Inf", "infinity", "Infinity"), "write `inf`"),
}
FOREIGN_FUNCTIONS = {
    "ln": "the natural logarithm is `log`",
    "pow": "write `a^b`",
    "mod": "write `a % b`",
    "round": "write `floor(x + 0.5)`",
    "mttr": "the mean down time is `mdt()`",
    **dict.fromkeys(
        ("normal", "gaussian"), "a time cannot be negative: use `lognormal(mean=, sd=)` or `gamma(mean=, sd=)`"
    ),
    **dict.fromkeys(("constant", "fixed", "det"), "a fixed delay is `deterministic(d)`, or just the number"),
    **dict.fromkeys(("p", "pr", "probability"), "write `prob(c)`"),
    "median": "write `quantile(D, 0.5)`",
}

# Types and units

WRONG_TYPE = Message("`{text}` is {found}, but {wanted} is needed here")
COMPARE_NUMBER = "compare it, as in `{text} > 0`"
TRUE_OR_FALSE = "write `true` or `false`"
COMPARE_LABEL = "compare a variable with one of its values, as in `x == {label}`"
PICK_AN_ITEM = "pick an item, as in `{text}[1]`"
USE_SUM = "`count` counts the copies in which a condition holds; `sum` adds numbers"
DISTRIBUTION_AS_RATE = Message("`{text}` is a distribution, not a rate", "write `after {text}`")
MIXED_TYPES = Message("this is {right}, but what comes before it is {left}")
NOT_A_LIST = Message("`{text}` is {found}, not a list")
EMPTY_LIST = Message("a list needs at least one item")
COUNTED_FROM_ONE = Message("there is no item {text}: lists and arrays are indexed from 1", "the first is `[1]`")
CHAINED_COMPARISON = Message("comparisons cannot be chained", "write `{fix}`")

NO_TIME_UNIT = Message(
    "the unit `{unit}` is used, but the model has no time unit", "add a line such as `time unit hours`"
)
UNIT_NOT_NAME = Message(
    "in `{text}`, `{name}` is the unit of time, not the model's own `{name}`", "to multiply, write `{number} * {name}`"
)
NAME_NOT_UNIT = Message(
    "here `{name}` is the model's own, not the unit of time", "for the unit, write `{number}/(1 {name})`"
)
UNIT_IN_EXPONENT = Message(
    "a unit binds tightest, so it is part of the exponent here", "write `{base}^{power} * {unit}`"
)
UNIT_UNDER_POWER = Message(
    "a unit binds tightest, so this would be `({number} {unit})^{power}`",
    "for a rate write `{number}/{unit}`; or add the brackets",
)
UNIT_OF_LAST_ONLY = Message(
    "`{unit}` belongs to the last number only, so `{text}` is in {time_unit}", "give each number its own unit"
)
WRONG_DIMENSION = Message("`{text}` is {found}, but {wanted} is needed here")
INVERT = "did you mean `1/{text}`?"
_CHECK_UNITS = "check the units: `8 h` is a duration, and `1/(8 h)` a rate"
MIXED_SUM = Message("cannot add or subtract {left} and {right}", _CHECK_UNITS)
MIXED_COMPARISON = Message("cannot compare {left} with {right}", _CHECK_UNITS)
MIXED_ALTERNATIVES = Message("this is {right}, but what comes before it is {left}", _CHECK_UNITS)

# What may be mentioned where

A_COPY_NUMBER = "this copy's number"
A_FUNCTION_OF_AGE = "a function of the age"
AGE_NOT_TIME = "the clock's age is `{age}`"
STATE_MISPLACED = Message(
    "{what} cannot depend on the state", "use only numbers and parameters; a `let` may mention the state"
)
TIME_MISPLACED = Message(
    "{what} cannot depend on `time`: only a rate, a `weight` or a `prob` after `on` can",
    "for something at a set time, use a clock",
)
AGE_MISPLACED = Message(
    "{what} cannot depend on a clock's age: only a rate or a reward per unit time can",
    "for a move at a set age, use a second clock; for the chance of an age, `mean(age(c) > x)`",
)
AGE_OF_SHIFTED_CALENDAR = Message(
    "the calendar `{name}` has a `first` time, so its age cannot be read", "write the age with `time` and `%`"
)
CLAUSE_TWICE = Message("this clock has `{word}` twice", "join the two")
CALL_MISPLACED = Message("{what} cannot depend on a measure", "measures are results; combine them in a `measure` line")
STATE_IN_MEASURE = Message(
    "`{text}` changes with the state, so it is no measure by itself", "write `prob(...)` or `mean(...)` around it"
)
WHICH_COPY = Message(
    "`{array}` is an array, and this does not say which copy",
    "pick one, as in `{array}[1]`, or use `count`, `any`, `all` or `sum`",
)
NO_ARRAY = Message(
    "`{function}` ranges over a component array, and there is none here", "write it as `{function}({example})`"
)
TWO_ARRAYS = Message("one `{function}` cannot range over both `{first}` and `{second}`", "use one for each")
NO_SUCH_COPY = Message("`{name}` has {size} copies, and none is number {text}", "copies are numbered from 1")
COPY_NOT_FIXED = Message(
    "this must be one fixed copy of `{name}`, from 1 to {size}", "give a number that does not depend on the state"
)
ARRAY_SIZE = Message("{name} would have {size:,} copies; an array has from 0 to {limit:,}")
TEMPLATE_WITHIN_ITSELF = Message("the template `{name}` would hold itself", "use an array, or two templates")
COMPONENTS_TOO_DEEP = Message("components are nested deeper than the limit of {limit}")
UNKNOWN_LIBRARY = Message("there is no library `{name}`", "the libraries are: {known}; a file takes `include`")
IN_LIBRARY = Message("`{name}` belongs to a library that is not in use", "add the line `use {library}`")


def in_library(fault: Diagnostic, line: str, call: Node) -> Diagnostic:
    hint = f"check the arguments; the library's line is `{brief(line.strip())}`"
    return fault._replace(message=f"in `{call.value.value}`, {fault.message}", place=call.span.place, hint=hint)


# Families

FAMILY_VALUES = "write `for i in 1..n` or `for x in [a, b, c]`"
FAMILY_VARIES = Message(
    "the values of a `for` are fixed before the model runs, but `{text}` can change",
    "give the widest range and a condition, as in `for i in 1..n if i <= failed`",
)
FAMILY_POINTS = Message("this `for` takes a list or a range with a step", "write `a..b step d`")
FAMILY_STEPS = Message("a range that differs between copies or points must go through whole numbers, in steps of 1")
FAMILY_ENDLESS = Message("this range has no end", "give finite ends, and a step other than 0")
LIST_VARIES = Message("the length of this list could change", "put the condition in the item: `if c then x else 0`")
NEEDS_FAMILY = Message("`{function}` takes a list or a family", "write `{function}(x[i] for i in 1..n)`")
MISPLACED_FAMILY = Message(
    "`for` belongs in `any`, `all`, `count`, `sum`, `product`, `min`, `max`, `at_least` or square brackets",
    "for a list write `[x for i in 1..n]`; for a curve put the `for` at the end of the measure",
)

# Calls

UNKNOWN_ARGUMENT = Message("`{function}` has no argument `{name}`")
MISSING_ARGUMENT = Message("`{function}` is missing its argument `{name}`")
SURPLUS_ARGUMENT = Message("`{function}` has too many arguments")
ARGUMENT_NEEDS_NAME = Message("this argument of `{function}` needs a name")
ARGUMENT_TWICE = Message("the argument `{name}` is given twice")
TWO_OR_MORE = Message("`{function}` takes two or more numbers", "write `{function}(a, b, ...)`")
VOTE_FORM = Message("`at_least` takes a number and then conditions", "write `at_least(2, a.down, b.down, c.down)`")
LOG_IS_NATURAL = "`log` is the natural logarithm; for another base, write `log(x) / log(b)`"
LAW_LACKS = Message("`{function}` is missing {names}")
LAW_SURPLUS = Message("`{function}` cannot take {names} together")
NAMES_FOR_A_SHIFT = frozenset({"location", "loc", "shift", "offset", "threshold"})
ADD_A_SHIFT = "to shift a distribution, add to it: `{shift} + {function}(...)`"
LAW_SUBTRACTED = Message(
    "a distribution cannot be subtracted, since the time could be negative", "for a number, write `mean(...)` around it"
)
LAW_AS_FACTOR = Message(
    "a distribution can only be multiplied or divided by a number", "for a number, write `mean(...)` around it"
)
QUANTILE_USAGE = "write `quantile(D, p)` for a distribution, or `time_to(c, quantile=p)` for the model's own time"
NORMAL_USAGE = "write `normal_cdf(x, mean=, sd=)` or `normal_cdf([x1, x2], mean=[..], cov=[[..], [..]])`"
NEEDS_FUNCTION = Message("a function of the age is needed here", "write it as `x => ...`")
MISPLACED_FUNCTION = Message(
    "only `hazard` and `survival` take a function", "to name an argument, write `=`; to compare, `>=`"
)
OUTER_AGE = Message("this function mentions the age of another function around it")
QUANTILE_NEEDS_TIME = Message("the quantile of a total needs a time", "write `total(x, t, quantile=p)`")
MOMENT_AND_QUANTILE = Message("`time_to` gives a moment or a quantile, not both", "write two measures")
ONE_MEASURE_TO_START = Message("`starting` takes one measure", "write starting(c, m), or min=m, max=m or sum=m")

# Transitions

NOT_A_VARIABLE = Message("`{text}` is not a variable, so it cannot change", "only what is declared with `var` can")
USE_AN_ARROW = "to move to a state, write `A -> B`"
NOT_A_COUNTER = Message("`{text}` is not a number, so `{operator}` cannot change it", "give it a value with `=`")
UPDATED_TWICE = Message("`{name}` is updated twice on this line", "updates are simultaneous: combine them into one")
UPDATE_OF_ALL_COPIES = Message(
    "one line cannot update every copy of `{array}`",
    "pick one, as in `{array}[1]`, or put a line `on` a shared clock in its body",
)
CLOCK_IN_ARRAY = Message(
    "only its own copy can use a clock of the array `{array}`", "declare the clock at the top level"
)
CALENDAR_RESTARTED = Message(
    "`{name}` follows the calendar, so it cannot restart", "declare it as `clock {name} ~ T while true`"
)

# Measures and studies

NOT_VALUES = Message("`{text}` is not a list or a range", "write `[a, b, c]`, `a..b step d` or `a..b points n`")
OTHER_POINTS = Message("`{name}` is a curve over other points", "give both the same `for`, or write out its expression")
CURVE_MISPLACED = Message("`{name}` is a curve, but one number is needed here", "write its expression for one point")
FOR_IS_NO_SWEEP = Message(
    "`for` does not change the parameter `{name}` in the model", "to vary it, add the line `sweep {name} in {values}`"
)
SCENARIO_NAMED_DEFAULT = Message("the name `default` is reserved for the file's own values", "rename the scenario")
SET_FROM_ITSELF = Message(
    "`{name}` is defined in terms of itself",
    "the new value replaces the old: write it out, or add a parameter for a factor",
)
VARIED_TWICE = Message("`{name}` is given values twice", "remove one")
RANGE_OF_NON_NUMBER = Message("`{name}` is {found}, so it cannot run through a range", "list its values: `[a, b]`")
OPTIMISED_TWICE = Message("there is already an optimisation on {where}", "a model has one objective")
NOT_A_CONSTRAINT = Message("a constraint compares two numbers", "write it as `A >= 0.99`; join several with commas")
NOT_A_REQUIREMENT = Message(
    "a requirement compares two numbers", "write it as `require U < 1e-3`; join several with `and`"
)

# Warnings

UNUSED_PARAMETER = Message("the parameter `{name}` is never used")
IDLE_CLOCK = Message("the clock `{name}` never runs", "add a line `on {name}`, or say `while` it runs")
AXIS_UNUSED = Message(
    "the measure does not mention `{name}`, so its curve is flat", "pass it, as in `availability({name})`"
)
NEITHER_UP_NOR_DOWN = Message(
    "only the state `up` counts as working, and not {others}", "say which do with `up when ...`"
)
FIRINGS_LEFT_OUT = Message(
    "in an expression, `{name}` is only the reward's per-time part: its `on` items are left out",
    "to count them, put `{name}` alone in `mean` or `total`, and do the arithmetic outside",
)
VALUE_HIDES_REWARD = Message("`{name}` is also a reward, but here it is not read as one", "rename one of them")
VALUE_HIDES_EVENT = Message(
    "`{name}` is also a transition or clock, but here its firings are not counted", "rename one of them"
)
LINE_HIDES_CLOCK = Message("`{name}` is both a transition and a clock; the transition is counted", "rename one of them")
MEASURE_HIDES_PARAMETER = Message(
    "`{name}` is both a measure and a parameter; here it is the measure", "rename one of them"
)

MEASURE_USAGE = {
    "prob": "The long-run fraction of time in `c`, or the probability of `c` at `t`.",
    "mean": "The long-run average of `x` per unit time, or its expected rate at `t`.",
    "frequency": "Firings of a transition or clock per unit time.",
    "total": "The expected sum of `x` up to `t`, until a condition, or under a discount.",
    "average": "The average of `x` from 0 to `t`.",
    "exceeds": "The probability that the total of `x` up to `t` is above `level`.",
    "peak": "The highest that `mean(x, u)` gets for `u` up to `t`.",
    "reach": "The probability of reaching `c`, by `t` or ever.",
    "time_to": "The mean time until `c` first holds, or a moment or quantile of it.",
    "availability": "The probability of being up, in the long run or at `t`.",
    "unavailability": "The probability of being down, in the long run or at `t`.",
    "reliability": "The probability of staying up until `t`.",
    "unreliability": "The probability of a failure by `t`.",
    "mttf": "The mean time to the first failure.",
    "failure_frequency": "Moves from up to down per unit time.",
    "hazard_rate": "The rate of the first failure at `t`, given none before.",
    "mut": "The long-run mean up time.",
    "mdt": "The long-run mean down time.",
    "mtbf": "The long-run mean time between failures.",
    "derivative": "The derivative of a measure expression with respect to a parameter.",
    "starting": "A measure from the state in which `c` holds, or its least, greatest or sum over all such states.",
}
"""What each measure call gives."""
