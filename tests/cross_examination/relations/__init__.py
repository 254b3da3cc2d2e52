"""Importing this registers the relations of every module here."""

from importlib import import_module
from pkgutil import iter_modules

from cross_examination.relations.registry import RELATIONS

__all__ = ["RELATIONS"]

for module in iter_modules(__path__):
    import_module(f"{__name__}.{module.name}")
