"""How good a day's model is, for whom, and what it depends on."""
