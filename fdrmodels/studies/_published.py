"""The figures that the papers print, for the tables and plots to set beside ours."""

from __future__ import annotations

from importlib.resources import files

import numpy as np
import pandas as pd

# From Benjamini and Gavrilov (2009), whose tables have an entry for each of these numbers of
# candidates m.
SIZES = (20, 40, 80, 160)

# Table 1: the best q of bh, tsfdr and msfdr at ρ = -0.5, 0, 0.5 and at any ρ. At m = 160 and
# ρ = -0.5 it gives msfdr both 0.25 and 0.1.
_BEST_Q_AT_SMALL_M = [(0.05, 0.05, 0.05)] * 4
BEST_Q = {
    20: _BEST_Q_AT_SMALL_M,
    40: _BEST_Q_AT_SMALL_M,
    80: [(0.1, 0.1, 0.1), (0.1, 0.05, 0.05), (0.1, 0.05, 0.05), (0.1, 0.1, 0.05)],
    160: [(0.25, 0.25, 0.25), (0.1, 0.1, 0.05), (0.1, 0.1, 0.1), (0.1, 0.1, 0.05)],
}

# Table 2: the worst relative loss and its standard error. bh and tsfdr are from section 7's text.
WORST = {
    "forward": [(2.80, 0.068), (2.87, 0.061), (2.84, 0.043), (3.59, 0.098)],
    "cp": [(4.77, 0.096), (4.87, 0.096), (4.88, 0.069), (6.88, 0.193)],
    "dj": [(2.34, 0.022), (2.78, 0.021), (3.05, 0.016), (2.58, 0.010)],
    "bm": [(4.47, 0.064), (5.15, 0.106), (6.61, 0.137), (5.09, 0.110)],
    "fs": [(3.07, 0.097), (3.62, 0.090), (3.35, 0.059), (3.35, 0.068)],
    "tk": [(1.66, 0.028), (1.71, 0.015), (1.72, 0.010), (1.99, 0.010)],
    "msfdr": [(1.47, 0.031), (1.72, 0.012), (1.77, 0.010), (1.79, 0.008)],
    "tsfdr": [(1.62, np.nan), (1.74, np.nan), (1.82, np.nan), (1.81, np.nan)],
    "bh": [(1.72, np.nan), (1.78, np.nan), (1.98, np.nan), (1.87, np.nan)],
}

# Table 3: the mean over the worst two configurations, the worst three, and all.
MEANS = {
    "forward": [(2.80, 2.62, 1.48), (2.69, 2.62, 1.46), (2.77, 2.52, 1.37), (3.55, 3.54, 1.54)],
    "cp": [(4.71, 4.28, 1.82), (4.58, 4.42, 1.80), (4.75, 4.32, 1.69), (6.73, 6.58, 2.07)],
    "dj": [(2.30, 2.25, 1.36), (2.60, 2.53, 1.44), (2.91, 2.82, 1.47), (2.51, 2.47, 1.46)],
    "bm": [(4.39, 4.20, 2.03), (4.77, 4.63, 2.41), (5.55, 5.06, 2.35), (4.81, 4.44, 2.30)],
    "fs": [(3.07, 3.06, 1.77), (3.49, 3.42, 1.57), (3.26, 2.97, 1.33), (2.79, 2.57, 1.24)],
    "tk": [(1.64, 1.63, 1.30), (1.66, 1.60, 1.23), (1.67, 1.61, 1.19), (1.86, 1.81, 1.23)],
    "msfdr": [(1.46, 1.45, 1.27), (1.63, 1.60, 1.25), (1.72, 1.67, 1.21), (1.79, 1.78, 1.21)],
}

# Section 8: at m = 500, the worst loss of msfdr over that of tk.
LARGE_RATIO = 0.82

CONSISTENCY_REPLICATIONS = 500


def consistency() -> pd.DataFrame:
    """Return the figures in Tables 1 to 4 of Bunea, Wegkamp and Auguste (2006), one in each row.

    The column "paper" holds the figure. The others say which it is: "table", the sample size "n",
    the numbers of candidate and of true predictors "m" and "signals", the "measure" (such as the
    share of replications that select the true model), and the "procedure", a selection method with
    its level, as in "by 0.05" for Benjamini-Yekutieli.
    """
    with (files("fdrmodels.studies") / "consistency.csv").open(encoding="utf-8") as file:
        wide = pd.read_csv(file, comment="#")
    labels = ["table", "n", "m", "signals", "measure"]
    return wide.melt(labels, var_name="procedure", value_name="paper").dropna()
