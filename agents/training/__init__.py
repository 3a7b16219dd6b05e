"""`train`: its settings, its loop, checkpoints and learning curves."""
