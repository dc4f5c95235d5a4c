"""Adaptive SSI: a linear trend, a learned curve, and a learned graph of donors."""
