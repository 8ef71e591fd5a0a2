"""FastICA and its variants."""
