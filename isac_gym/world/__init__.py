"""Where devices and targets are: what a world is, and synthetic ones."""
