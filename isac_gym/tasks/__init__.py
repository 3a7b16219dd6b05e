"""What each task observes, how it scores a plan, and what its oracle is."""
