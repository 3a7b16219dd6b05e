"""Plays a trained agent as an entrant: `GymAgent`, training folders and Stable-Baselines3 archives."""
