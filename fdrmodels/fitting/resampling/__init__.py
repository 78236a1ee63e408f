"""A selection repeated on other data: the bootstrap, simulation and cross-validation.

The whole search is made again on every sample, so that the figures allow for the choice of terms.
"""
