"""`minimize`, for code that was written against SciPy's `differential_evolution`."""
