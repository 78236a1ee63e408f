"""The selection methods: each one's search, stopping rule, options, reference and wording.

Start at method.py for what a method is, and at penalised.py for the package's main methods.
"""
