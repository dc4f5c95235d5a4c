"""The models whose estimates the adaptive method blends: a trend, networks, trees and a graph."""
