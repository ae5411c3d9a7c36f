"""Runs the small part of MATLAB that case files use. Nothing goes through Python's `eval`.

Values are MATLAB's: a 2-D float or bool array, a string, a cell array (a 2-D object array), a struct
(a dict) or a SciPy sparse matrix.
"""
