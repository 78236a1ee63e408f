"""REGRESSION, LOGISTIC REGRESSION, COXREG and NOMREG: from their subcommands to fits.

A reader (`linear.py`, `likelihood.py`, `nomreg.py`) parses a command into a `Procedure`.
`jobs.py` pairs the procedure with its cases, `problems.py` builds the design, `blocks.py` runs the
METHOD blocks on that design, and `saving.py` adds the columns that SAVE asks for. A procedure that
fits another kind of model, such as PLUM, is answered with advice by `other_models.py`.
"""
