"""Reads new rows on which a fitted model is to be judged: their columns, response and roles.

Start at `reading.py`.

Prediction refuses a level that the model has not seen. Here such a row is left out and counted, as
is one with a gap, since a second data set nearly always has a few.
"""
