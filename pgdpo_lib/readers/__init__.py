"""Past the paper: from a file or a pandas table to dated returns. `read.py` runs this pipeline:

- `spelling/`: what one cell says, as a date, a number or the name of a column;
- `cells/`: from bytes, or a pandas table, to a grid of cells;
- `tables/`: from cells to a dated table, whatever their layout;
- `returns/`: from a dated table to decimal simple returns.

All of them use `reading.py`, the record of one call, and `frequency.py`. The date formats and the
words that they know stand in `vocabulary.toml`.
"""
