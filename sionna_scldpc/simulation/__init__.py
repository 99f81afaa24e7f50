"""Monte Carlo simulation, and the search for the SNR that a decoder needs."""
