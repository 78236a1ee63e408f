"""From formula and frame to candidates, and from selected terms back to a design.

Start at `build_design` in build.py. These words are used throughout:

factor
    One operand of a formula: a column or an expression, numeric or categorical.
variable
    A factor with its coding fixed. It gives one or more *base columns*, such as its contrasts.
term
    A product of variables.
source
    A column of the data that a factor reads. *Cells* are the sources' values, and a *gap* is a
    missing one.
role
    A per-row input that is not a term, such as weights, an offset or strata.
case
    One observation. A row with frequency weight w stands for w cases.
"""
