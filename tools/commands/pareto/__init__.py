"""The search over measurements and bits, beside plain codecs."""
