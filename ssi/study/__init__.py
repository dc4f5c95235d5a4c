"""The experiments of Lan, Chen, Zou and Tsai (arXiv 2205.07302), and their published figures."""
