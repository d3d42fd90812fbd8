"""``python -m lgtorch`` is the ``lgtorch`` command."""

from .cli import main

if __name__ == "__main__":
    main()
