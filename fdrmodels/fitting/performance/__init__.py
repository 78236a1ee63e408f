"""How well a fitted model predicts given rows: new ones, or those that it was fitted to.

`resampling/validation.py` estimates the same measures where there are no new rows.
"""
