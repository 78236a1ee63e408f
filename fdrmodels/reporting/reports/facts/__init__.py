"""Decides what a report has to say, a variable at a time, before any of it is put into words.

A reader thinks of variables, where a model has terms and coefficients. `subjects.py` gathers each
variable's codings, and picks the values to compare. `contrasts.py` estimates such a comparison, and
`associations.py` collects all that is known of each variable. The prose and Table 2 both read those
associations, so they cannot disagree.
"""
