"""The parts that algorithms are made of. Populations are matrices, with one agent to a row."""
