"""`python -m rpo_opt` is `rpo-opt`."""

from rpo_opt.cli import main

if __name__ == "__main__":
    main()
