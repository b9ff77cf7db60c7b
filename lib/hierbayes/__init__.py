"""Bayesian hierarchical models: the library under the book *Borrowing Strength*.

Names load on first use, so importing the package compiles nothing and pulls in no
plotting, formula or diagnostics package. ``__init__.pyi`` lists them.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
