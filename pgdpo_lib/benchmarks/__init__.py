"""The paper's calibrations, and the answers that the method is measured against."""
