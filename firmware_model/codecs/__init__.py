"""Codecs: the kept samples of one frame to bits, and back, in integer arithmetic."""
