"""The look-ahead, our addition to the paper's twin: quantiles of the load in each of the next windows."""
