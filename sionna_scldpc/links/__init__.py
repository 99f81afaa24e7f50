"""Where frames come from and where they end: the built-in link, a user's link, and the decoders behind them."""
