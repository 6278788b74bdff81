"""The numerical core: it knows arrays and families, and nothing of labels or printing.

Matrices are held as columns × rows throughout, so that one predictor is one contiguous run.
"""
