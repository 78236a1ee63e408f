"""The cases that benchmarks/run.py times, and the means of timing two versions side by side."""
