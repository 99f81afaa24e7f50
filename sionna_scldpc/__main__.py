"""`python -m sionna_scldpc` is `scldpc`."""

from sionna_scldpc.cli import main

if __name__ == "__main__":
    main()
