"""What a search is: problems, evaluation, bookkeeping, random numbers, algorithms and results."""
