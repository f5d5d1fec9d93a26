"""Receive the packets that a format file describes: number them, and say when they do not fit."""
