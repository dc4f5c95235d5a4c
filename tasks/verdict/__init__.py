"""The verdict: check a day against the last trusted one, and decide on its model."""
