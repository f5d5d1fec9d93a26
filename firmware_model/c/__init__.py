"""The reference firmware in C, and the script that builds it."""
