"""Where devices and targets are: synthetic worlds and recordings."""
