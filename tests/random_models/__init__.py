"""Seeded random models. `families` have independent answers; on `whole_language` the engines check each other."""

import pkgutil
from importlib import import_module

from random_models import families

for module in pkgutil.iter_modules(families.__path__):
    import_module(f"{families.__name__}.{module.name}")
