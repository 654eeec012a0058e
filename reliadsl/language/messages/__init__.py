"""The wording of every error and warning about a model's text."""

from reliadsl.language.messages.base import *  # noqa: F403
from reliadsl.language.messages.crews import *  # noqa: F403
from reliadsl.language.messages.meaning import *  # noqa: F403
from reliadsl.language.messages.tables import *  # noqa: F403
from reliadsl.language.messages.text import *  # noqa: F403
