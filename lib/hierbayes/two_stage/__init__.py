"""Part 2: one model, stated once, and every method for its hyperparameters.

Read ``models/protocol.py`` first: it says what a model must provide. Then read
``expansions.py``, the two-term variance of the chapter on *E. coli*, and
``quadrature.py``, the exact answer against which that chapter checks it.
"""
