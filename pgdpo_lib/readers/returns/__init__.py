"""From a dated table to decimal simple returns. Start at `conversion.py`."""
