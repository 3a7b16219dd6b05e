"""Pictures of an episode in progress. Nothing here changes the episode or draws a random number from it.

Read `renderer` first, which the env calls. It keeps a `view.View` of the episode, which `frame` draws as an image and
`window` shows on the desktop.
"""
