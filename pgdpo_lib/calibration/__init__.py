"""Past the paper: from dated tables to a market."""
