"""How the rows were sampled: with what weights, in what clusters, and from what strata.

Start at `Sampling` in sampling.py. A *unit* is what was drawn independently: a cluster if there
are clusters, and otherwise a case.
"""
