"""The optional parts of the model, each in a file. `assembly.py` decides which a problem has."""
