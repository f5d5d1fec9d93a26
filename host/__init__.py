"""The base station: it knows only the bytes that arrived."""
