"""A user's table as the typed arrays that the methods work on, and back."""
