"""Accuracy of best guesses and of draws against the peers, on the same masks."""
