"""Past the paper: from a downloaded file to a dated table."""
