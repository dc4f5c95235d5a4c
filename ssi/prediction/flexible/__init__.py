"""The flexible predictor: a blend of smooth models and boosted trees."""
