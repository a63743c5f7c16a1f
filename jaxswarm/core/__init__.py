"""What every algorithm stands on: problems, evaluation, bookkeeping and the run loop."""
