"""The digital twins of the paper's Section IV: spatial models, estimation, forecasts and drift detection.

Read `models` first, for the four parameters that the twin follows, and then `twin`, which joins the parts. `estimation`
measures the parameters in each window. `tracking` follows one of them through an episode, by `forecasting`, detecting
`drift` and `refitting`. `forecasters` and `detectors` look up the parts that a user can replace.
"""
