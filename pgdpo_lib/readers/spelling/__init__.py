"""What one cell says: a date, a number, or the name of a column."""

from pgdpo_lib.readers.spelling.column_names import RETURN_NAME, names_dates, says_log, standard
from pgdpo_lib.readers.spelling.dates import is_bare_number, looks_like_date, may_be_date
from pgdpo_lib.readers.spelling.month_names import ENGLISH, months_in
from pgdpo_lib.readers.spelling.numerals import decimal_mark, is_missing, is_number, parse_numbers
