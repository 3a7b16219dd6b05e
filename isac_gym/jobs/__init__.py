"""What the commands do: compare policies, inspect a scenario, plan the next window, export a log."""
