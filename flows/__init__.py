"""Prefect flows, each a short list of steps, and the command line."""
