"""A day's records: join the stored deliveries as they stood at each decision, and sample them."""
