"""How well a day's verdict tells bad deliveries from ordinary ones."""
