"""A learned look-ahead: one small network that forecasts any site from its past, the clock and the other sites."""
