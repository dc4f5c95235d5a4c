"""Infer the types of columns, for commands that have no configuration to declare them."""
