"""All that depends on the platform: vector lanes, threads, compiler options and block sizes."""
