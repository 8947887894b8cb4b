"""`edgetune passphrase`: the line that sets the console's passphrase."""

import argparse
import getpass
import sys

from edge.cli.main import Failure
from edge.service.console.passphrase import MAX_LENGTH, make_hash


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Asks twice on a terminal, or reads a line from a pipe. Put the line it prints under [console]."


def run(args: argparse.Namespace) -> int:
    try:
        print(f'passphrase_hash = "{make_hash(_ask())}"')
    except ValueError as error:
        raise Failure(error) from None
    print("Put that line under [console] in the config, and restart the service.", file=sys.stderr)
    return 0


def _ask() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.buffer.readline(10 * MAX_LENGTH).decode(errors="replace").rstrip("\r\n")
    try:
        passphrase = getpass.getpass("Passphrase: ")
        if getpass.getpass("Again: ") != passphrase:
            raise Failure("the two passphrases differ")
    except EOFError:
        raise Failure("no passphrase was given") from None
    return passphrase
