"""Faults in crews, and in rewards on `entering`."""

from reliadsl.language.messages.base import Message

UNKNOWN_CREW = Message("there is no crew `{name}`", "declare it with `crew {name} = 1`")
NAME_A_CREW = "give the name from a line such as `crew fitters = 2`"
CREW_AS_VALUE = Message("`{name}` is a crew, not a value", "write `busy({name})` or `waiting({name})`")
IDLE_CREW = Message("no line needs the crew `{name}`", "add `needs {name}` after the rate or the delay of a repair")
IMMEDIATE_NEEDS_CREW = Message(
    "an immediate transition takes no time, so it cannot need a crew", "give the work a `rate` or an `after`"
)
CALENDAR_NEEDS_CREW = Message(
    "`{name}` follows the calendar, so it cannot wait for a crew",
    "move to a new state `on {name}`, and leave that with `after ... needs {crew}`",
)
SHARED_CLOCK_NEEDS_CREW = Message(
    "`{name}` is not this component's own clock, so it cannot wait for this component's job",
    "declare the clock in the same body as the line, or write `after`",
)
CREW_CIRCULAR = Message(
    "the jobs or the size of the crew `{name}` depend on `{word}({name})`, which depends on them",
    "count the components instead, as in `count(pump.Broken)`",
)
ENTERING_AMOUNT = Message(
    "what is earned `on entering(...)` cannot depend on the state", "write an item for each case, with `when`"
)


def crew_size(name: str) -> tuple[str, str]:
    return f"the crew {name} would have {{}} members", "its size must be a whole number, 0 or more"
