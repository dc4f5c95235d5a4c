"""Reasons not to trust a day's model, found by setting the day against one that is trusted."""
