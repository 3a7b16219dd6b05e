"""Pictures of an episode in progress. Nothing here changes the episode or draws a random number from it."""
