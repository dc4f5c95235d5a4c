"""A file here is one step of a flow. The folders hold what the steps work with."""
