"""Derived columns: expressions over a record's other columns, kept as data and never run."""
