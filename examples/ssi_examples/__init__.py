"""Example projects that `ssi demo` writes."""
