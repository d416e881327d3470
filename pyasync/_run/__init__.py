"""A run's options, and its checkpoints."""
