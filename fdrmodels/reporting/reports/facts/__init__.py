"""Decides what a report has to say, a variable at a time, before any of it is put into words.

A reader thinks of variables, where a model has terms and coefficients. `subjects.py` gathers each
variable's codings, and picks the values to compare. `contrasts.py` estimates such a comparison, and
`account.py` collects all that is known of each variable, in the classes of `associations.py`. The
prose and Table 2 both read that account, so they cannot disagree.
"""
