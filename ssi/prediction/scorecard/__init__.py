"""The scorecard: a table of points, whose sum for a row is the prediction."""
