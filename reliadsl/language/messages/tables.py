"""Faults in tables, and in what a model asks of them."""

from reliadsl.language.messages.base import Message

TABLES_OFF = Message("reading files is turned off here", "load the model from a file, or pass `include=` a folder")
NOT_A_TABLE = Message('cannot read "{path}" as a table: {reason}', "save it as CSV or as an .xlsx workbook")
OLD_WORKBOOK = Message('"{path}" is an old or a protected workbook', "save it as .xlsx with no password, or as CSV")
CSV_HAS_NO_SHEETS = Message('"{path}" is not a workbook, so it has no sheets', "leave out `sheet`")
UNKNOWN_SHEET = Message('the workbook has no sheet "{name}"', "the sheets are: {known}")
TABLE_TOO_LONG = Message("the table has more than the limit of {limit:,} rows")
EMPTY_TABLE = Message('"{path}" has no rows under a header', 'to read another sheet of a workbook, add `sheet "name"`')
NO_HEADER = Message("the table has no header", "add a first row that names the columns")
UNCLOSED_CELL = Message("the quotes in row {row} do not match", 'within a quoted cell, write `""` for a quote')
SURPLUS_CELL = Message(
    "row {row} has more cells than the header has names",
    "name the column; or put quotes around a cell that holds `{delimiter}`",
)
TOTAL_ROW = Message("row {row} looks like a total, not an item", "remove it, or give it another name")

_CELL = "row {row}, column `{column}`"
EMPTY_CELL = Message(f"{_CELL} is empty", "fill it in; for a formula, open the workbook and save it again")
KEY_TWICE = Message(f"{_CELL}: the key `{{name}}` is already in row {{first}}", "the first column must name each row")
COLUMN_TWICE = Message("row {row} has two columns named `{name}`", "rename one of them")
AMBIGUOUS_CELL = Message(
    f"{_CELL}: in `{{text}}` the mark could be for decimals or for thousands",
    "write thousands with no mark, and add a fourth decimal to a fraction",
)
NOT_A_NUMBER_CELL = Message(
    f"{_CELL}: `{{text}}` is not a number", "write a number, a quantity such as `8 h`, or a distribution"
)
CELL_DIMENSION = Message(f"{_CELL} holds {{found}}, but its heading says {{wanted}}")
BAD_LAW_CELL = Message(f"{_CELL}: {{reason}}", "write it as in `weibull(shape=2, scale=5 years)`")
CELL_IS_DATA = Message("a cell holds only numbers and units, not `{text}`", "do the arithmetic in the model")
UNIT_NOT_CONVERTED = Message(
    "the unit `{text}` is not converted, so its numbers are used as they stand",
    "scale them in the model, which counts {time_unit}; or write a unit such as `1/h` or `per 1e6 h`",
)

UNKNOWN_TABLE = Message("there is no table `{name}`", 'declare it with `table {name} = "file.csv"`')
UNKNOWN_COLUMN = Message("the table `{table}` has no column `{name}`", "the columns are: {known}")
OTHER_SHEET = 'the columns are: {known}; to read another sheet, add `sheet "name"`'
UNKNOWN_KEY = Message('the table `{table}` has no row "{name}"', "the key is the first column")
KEY_NOT_FIXED = Message("a key cannot be chosen by a condition", "put the `if` around the whole expression")
TABLE_AS_VALUE = Message("`{name}` is a table, not a value", 'pick a cell, as in `{name}["key"].column`')
NO_ROW = Message(
    "there is no `row` here", "it is known in a component made from a table, and in a `count` over that component"
)
NO_SUCH_TEXT = Message('no row has "{text}" in the column `{name}`', "check the spelling")
TEXT_ORDER = Message("text has no order", "compare it with `==` or `!=`")
TEXT_AS_PARAMETER = Message("a parameter cannot be text", "use `let`; a description comes after the value")

FIT_USAGE = 'write `fit(weibull, field, time=row.age, failed=row.status == "F")`'
FIT_FAMILY = Message("`{text}` cannot be fitted", "choose exponential, weibull, lognormal or gamma")
FIT_OUTSIDE_PARAMETER = Message("a `fit` needs a name", "write `param life = fit(...)`, and use `life` here")
FIT_TIME = Message("row {row} has the time {time:g}, but a failure's must be above 0, and finite")
FIT_NO_FAILURE = Message("none of the {rows:,} rows is a failure, so nothing can be fitted", "check `failed=`")
FIT_UNDETERMINED = Message(
    "these data do not fix the shape of a {name} distribution", "it takes more failures; or fit `exponential`"
)
