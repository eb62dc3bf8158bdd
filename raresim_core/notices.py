"""What raresim says while a person waits.

It goes to standard error, unless the program has set up logging.
"""

import logging


def notify(sentence: str) -> None:
    logging.getLogger("raresim").warning("raresim: %s", sentence)
