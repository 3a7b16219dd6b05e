"""The Gymnasium environments, and the episodes and briefings behind them."""
