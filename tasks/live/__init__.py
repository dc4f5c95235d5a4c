"""The model in use: which one it is on a day, when a new fit is due, and how it is doing.

- `plan` finds the model in use, and says whether the day is a fit day or a scoring day.
- `watching` scores the records that are new to that model.
- `measuring`, `decay` and `stability` turn those scores into the classes of `figures`.
"""
