"""Ways to compute a posterior. None of them asks which model it was given."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["laplace", "shrinkage"])
