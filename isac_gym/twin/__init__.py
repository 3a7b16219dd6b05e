"""The digital twins of Section IV: spatial models, estimation, forecasts and drift detection."""
