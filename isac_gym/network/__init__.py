"""The network model of Section III: parameters, plans, delivered service and the oracle."""
