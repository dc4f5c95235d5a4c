"""The file that an erasure leaves beside a fit whose records it changed."""

ERASURE_MARK = "erasure.txt"
