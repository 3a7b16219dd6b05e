"""Planners for Provisioning, and the model of delivered service that they share.

Read `mpc` first, the receding-horizon planner. It chooses among the amounts in `candidates`, whose expected service
`service_tables` computes from the forecast in `expected_demand`. `satisfaction` uses the same tables to meet a given
satisfaction. `margins` holds two simpler planners, and `best_static` a bound.
"""
