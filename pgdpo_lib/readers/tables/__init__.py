"""From cells to a dated table of numbers, whatever their layout. Start at `dated_table.py`."""
