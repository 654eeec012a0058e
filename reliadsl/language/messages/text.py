"""Faults in files, characters and syntax."""

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.language.messages.base import Message

# Files

NOT_TEXT = Message("this is not a text file", "save the model as plain text, in UTF-8")
ENCODING_GUESSED = Message(
    "the file is not in UTF-8, and was read as Windows-1252",
    "if this is not the character that you wrote, save it as UTF-8",
)


def doubted(fault: Diagnostic) -> Diagnostic:
    return fault._replace(hint=f"{ENCODING_GUESSED.text}; if this line looks garbled, save it as UTF-8")


UNREADABLE = Message("cannot read the file: {reason}")
UNREADABLE_INCLUDE = Message('cannot read "{path}": {reason}', "the path is relative to the file that includes it")
INCLUDE_OFF = Message("`include` is turned off here", "load the model from a file, or pass `include=` a folder")
INCLUDE_OUTSIDE = Message('"{path}" is outside the folder that this model may read')
INCLUDE_NOT_A_FILE = Message('"{path}" is not an ordinary file')
INCLUDE_CYCLE = Message("a file includes itself: {chain}", "remove one of these includes")
EMPTY_MODEL = Message(
    "there is no model here", "start with states and a transition: `state Up, Down`, `Up -> Down rate 0.1`"
)

# Limits

TOO_LONG = Message("the model is longer than the limit of {limit:,} bytes", "templates and arrays say more with less")
INCLUDE_TOO_DEEP = Message("includes are nested deeper than the limit of {limit}")
TOO_DEEP = Message(
    "this is nested deeper than the limit of {limit} levels, counting the formulas that it uses",
    "a chain such as `a + b + c` counts as one level, however long",
)
BEYOND_THE_STACK = Message("an expression is nested too deeply to check", "lower the limit on nesting to find it")
TOO_LARGE = Message("with its formulas written out, this has more than the limit of {limit:,} terms")
TOO_MUCH_WORK = Message("writing out the model's formulas and templates adds more than the limit of {limit:,} terms")
NUMBER_OUT_OF_RANGE = Message(
    "this number is too large or too small to compute with", "numbers go from 2.3e-308 to 1.7e308; infinity is `inf`"
)

# Habits from elsewhere

PERCENTAGE = Message("`%` is the remainder of a division, not a percentage", "write `{fraction}`")
DECIMAL_COMMA = Message("a number takes a decimal point, not a comma", "write `{number}`")
THOUSANDS_COMMA = Message(
    "a number cannot hold a comma", "write `{whole}{rest}` for thousands, or `{whole}.{rest}` with a decimal point"
)
MAYBE_DECIMAL_COMMA = Message(
    "`{whole},{rest}` is read as two numbers", "write `{whole}.{rest}` with a decimal point, or `{whole}, {rest}`"
)
USE_A_POINT = "a number takes a decimal point, not a comma"
GROUPED_DIGITS = Message("the digits of a number cannot be grouped", "write them together, or use an exponent: `1e6`")
SUPERSCRIPT = Message("a superscript is not read as a power", "write `^{power}`")
PER_UNIT = "for a rate write `{number}/{unit}`"
FOREIGN_COMMENT = Message("`{sign}` does not start a comment", "comments start with `#`")
FOREIGN_SIGN = Message("`{sign}` is not part of this language", "write `{ours}`")
NOT_AN_OPERATOR = Message("`{sign}` is not an operator here", "write `{ours}`")
NOT_AN_ARROW = Message("an arrow is written `->`", "write `A -> B rate r`")
SINGLE_EQUALS = Message("`=` gives a value, and does not compare", "write `==`")
DOUBLE_EQUALS = Message("`==` compares, and does not give a value", "write `=`")
STRANGE_CHARACTER = Message("the character {code} cannot be used here")
KEYWORD_CASE = Message("`{word}` is not a keyword: keywords are in lower case", "write `{ours}`")
UNKNOWN_UNIT = Message("`{word}` is not a unit", "write `{number} {unit}`, or `{number} * {word}` to multiply")
MISSING_OPERATOR = Message(
    "an operator is missing between `{left}` and `{right}`", "to multiply, write `{left} * {right}`"
)
NEEDS_POSITIONS = Message(
    "`{function}` does not range over the copies of `{array}`", "write `{function}({array}[i].x for i in 1..n)`"
)
TRAILING_IF = Message("`if` comes before its values", "write `if c then a else b`, or use `when` for a guard")

FOREIGN_SIGNS = {
    **{"**": "^", "&&": "and", "&": "and", "∧": "and", "||": "or", "|": "or", "∨": "or", "!": "not", "¬": "not"},
    **{"<>": "!=", "/=": "!=", "=<": "<=", ":=": "=", "-->": "->", "...": "..", "…": "..", "++": "+= 1"},
    **{"*=": "x = x * ...", "√": "sqrt(...)"},
}
_STRAIGHT_QUOTES = Message("text goes in double quotes", 'write "like this"')
_UNCLOSED_TEXT = Message("this text has no closing quote on its line", 'end it with `"`')
STRAY_SIGNS = {
    ";": Message("`;` does not end or separate anything here", "remove it: one statement to a line, and `,` in lists"),
    "?": Message("`c ? a : b` is not part of this language", "write `if c then a else b`"),
    "<->": Message("an arrow goes one way", "write one line with `->` for each direction"),
    "\\": Message(
        "`\\` does not continue a line", "a line continues inside brackets, and after a comma or an operator"
    ),
    **dict.fromkeys("'‘’`", _STRAIGHT_QUOTES),
    **dict.fromkeys('"“', _UNCLOSED_TEXT),
}
FOREIGN_WORDS = {"x": "*", "mod": "%", "to": "..", "per": "/"}
FOREIGN_UNITS = {
    **dict.fromkeys(("hr", "hrs"), "hours"),
    **dict.fromkeys(("sec", "secs"), "seconds"),
    **dict.fromkeys(("yr", "yrs"), "years"),
    **{"mins": "minutes", "wk": "weeks", "wks": "weeks", "fits": "FIT"},
}
FOREIGN_STATEMENTS = {
    **dict.fromkeys(("const", "constant", "parameter", "parameters"), "param"),
    **dict.fromkeys(("formula", "def", "label"), "let"),
    **dict.fromkeys(("init", "start"), "initial"),
    **{"module": "component", "variable": "var", "import": "include", "title": "model", "unit": "time unit"},
}

# Syntax

END_OF_LINE = "the end of the line"
AN_OPERATOR = "an operator"
TOKEN_KINDS = {"NAME": "a name", "NUMBER": "a value", "STRING": "text in double quotes", "_NL": END_OF_LINE}
WRITE = "the form is `{form}`"
STATEMENT_FORMS = {
    "model": 'model "title"',
    "time": "time unit hours",
    "include": 'include "file.rel"',
    "use": "use library",
    "table": 'table name = "file.csv" | "file.xlsx" [sheet "name"]',
    "param": 'param p = expr [~ D] ["description"]',
    "let": "let f[(x, y)] = expr",
    "state": 'state A ["description"], B, ...',
    "initial": "initial A [prob p]",
    "var": "var x: 0..n | bool | {a, b} [= start]",
    "up": "up when condition",
    "down": "down when condition",
    "clock": "clock c ~ D [while c1] [paused when c2] [speed s] | clock c every T [first T0]",
    "crew": "crew name = size [preemptive]",
    "template": 'template Name(a, b = default) ["description"] { ... }',
    "component": "component c[n] = Name(arguments) | component c[n] { ... }",
    "reward": "reward name = expr [on e] [when c] | reward name { ... }",
    "measure": 'measure name = expr [for t in VALUES] ["description"]',
    "require": 'require a < b ["text"]',
    "scenario": "scenario name: p = expr, ...",
    "sweep": "sweep p in [a, b] | a..b [step d] | a..b points n [log]",
    "minimize": "minimize expr over p in VALUES, ... [subject to a <= b]",
    "maximize": "maximize expr over p in VALUES, ... [subject to a <= b]",
}
"""The words that start a declaration, and its form."""

UNEXPECTED = Message("expected {expected}, but found {found}")
RESERVED_WORD = Message("`{word}` is a reserved word, so it cannot be a name", "choose another, such as `{word}_`")
NEVER_CLOSED = Message("this `{opening}` is never closed", "add the `{closing}`")
NEVER_OPENED = Message("this `{closing}` closes nothing", "remove it, or add the bracket that it closes")
UNFINISHED_LINE = Message("something must follow this `{sign}`", "finish the line, or remove the `{sign}`")
LEADING_OPERATOR = Message(
    "a statement cannot start with `{sign}`",
    "to continue the line before, break it after a comma or an operator, or inside brackets",
)
LONE_BRACE = Message("a statement cannot start with `{{`", "put it at the end of the line before")
NO_STATEMENT = Message(
    "no statement starts with {found}",
    "a line is a declaration (`param`, `state`, ...) or a transition (`A -> B rate r`); `#` starts a comment",
)
BARE_ASSIGNMENT = Message("`{name}` needs a keyword before it", "write `param {name} = ...` or `let {name} = ...`")
TIME_UNIT_FORM = Message("`time` must be followed by `unit`", "write `time unit hours`")
WORKING_FORM = Message("`{word}` must be followed by `when`", "write `{word} when` and a condition")
NEEDS_QUOTES = Message("`{word}` takes text in double quotes", 'write `{word} "..."`')
STATES_NEED_COMMAS = Message("states are separated by commas", "add a `,`, or join the words of one name with `_`")
NOT_NEEDS_BRACKETS = Message("`not` needs brackets here", "write `(not ...)`")
NO_TRIGGER = Message(
    "expected `rate`, `after`, `on` or `immediately`, but found {found}",
    "say what makes the transition fire, as in `A -> B rate 0.5`",
)
CLAUSE_ORDER = Message(
    "`{word}` cannot come here in a transition",
    "one trigger comes first (`rate r`, `after D prob p`, `on c prob p` or `immediately weight w`), "
    "then `needs crew priority n`, then `when`, then `do`",
)
