"""Erasure: remove people from everything that the project stores, and keep them out."""
