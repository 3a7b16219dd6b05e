"""Runs policies on identical episodes, and reports how they compare."""
