"""Adaptive SSI: each gap is a weighted blend of several estimates.

The estimates come from a linear trend, neural networks, boosted trees and a graph of donors. A
donor of a column is a row that has it, and a receiver is a row that lacks it. The weights are
learned by hiding observed cells in copies of the rows: see `masked_copies`.
"""
