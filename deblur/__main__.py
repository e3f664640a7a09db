"""``python -m deblur``."""

from deblur._cli import main

if __name__ == "__main__":
    main()
