"""The speed of building records from events."""
