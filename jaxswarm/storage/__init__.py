"""What is kept on disk: checkpoints, archives of arrays, and files that are never half written."""
