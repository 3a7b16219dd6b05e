"""Loads the policies that enter an evaluation, and collects their plans. Users' code runs in a process of its own.

Read `naming` first, for the policy interface and the ways to name a policy. `entries` turns those names into
`Entrant`s, and `playing` collects an entrant's plans for one episode. `isolation` and `fork_server` provide the
separate processes, which `twins` also uses for a user's forecaster or detector.
"""
