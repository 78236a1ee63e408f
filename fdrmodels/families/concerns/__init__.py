"""The parts of a kind of model that a search does not need, each in a file of its own.

A `Family` supplies those that need no rows: its `Wording`, `Presentation`, `Prediction` and
`Capabilities`. A `Problem` supplies the others: its `Estimator`, `Diagnostics`, `Performance`,
`Simulator` and `ImputationGuide`.
"""
