"""The exact fading channel, and Monte Carlo estimates on it."""
