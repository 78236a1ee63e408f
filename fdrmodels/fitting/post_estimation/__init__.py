"""What is worked out from a selected model when it is asked for.

That covers the table of coefficients, checks of assumptions, the support for each finding,
predicted effects, and inference that allows for the selection.
"""
