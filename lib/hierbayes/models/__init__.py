"""One file per model, each with its numba kernel beside it."""
