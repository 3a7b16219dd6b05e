"""A torch copy of Provisioning-v1, through which gradients flow.

Read `env` first, which holds `DifferentiableEnv`. `relaxation` is its action map and score, `worlds` builds the tables
that it plays, and `own_tasks` adds a user's extra cost.
"""
