"""The network model of Section III: parameters, plans, and the service that a plan gives."""
