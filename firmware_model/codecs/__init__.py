"""Codecs: they turn the samples of one frame into bits and back, in integer arithmetic."""
