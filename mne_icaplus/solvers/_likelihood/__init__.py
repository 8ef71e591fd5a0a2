"""Maximum likelihood: Picard, and the baselines of its paper."""
