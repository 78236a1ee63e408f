"""Runs one selection, estimates the chosen model, and computes what results report of it.

Start at `fit.py`, whose `run` makes a `Fit`, and then `record.py`, through which results and
reports read that fit.
"""
