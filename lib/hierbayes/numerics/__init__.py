"""Mode finding, derivatives, integration rules, distributions and variates."""
