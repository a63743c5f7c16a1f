"""`python -m jaxswarm`."""

from jaxswarm.cli import script

if __name__ == "__main__":
    script()
