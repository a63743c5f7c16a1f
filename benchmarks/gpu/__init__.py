"""What XLA's CUDA compiler makes of our programs. It needs no GPU, and measures no time."""
