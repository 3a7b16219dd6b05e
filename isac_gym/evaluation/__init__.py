"""Runs policies on identical episodes, and ranks them."""
