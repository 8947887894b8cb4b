"""edgetune init: a commented configuration."""

import argparse
import shlex
from pathlib import Path

from edge.cli.main import Failure
from edge.service.config.profiles import profile_names
from edge.service.config.template import SIMULATOR_URL, template
from fieldio.urls import IioUrl, parse_url


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", nargs="?", type=Path, default="edge.toml", metavar="CONFIG", help="a new file (default edge.toml)"
    )
    parser.add_argument("--url", default=SIMULATOR_URL, help="the controller's (default: that of `edgetune simulate`)")
    parser.add_argument("--profile", choices=profile_names(), help="take the register map of a known controller")


def run(args: argparse.Namespace) -> int:
    try:
        if isinstance(parse_url(args.url), IioUrl):
            raise ValueError("give the controller's tcp:// or rtu:// URL; an ADC is added in the file")
        with args.config.open("x", encoding="utf-8") as file:
            file.write(template(args.url, args.profile))
    except ValueError as error:
        raise Failure(f"--url: {error}") from None
    except FileExistsError:
        raise Failure(f"{args.config} already exists, and is left as it is; give another name") from None
    except OSError as error:
        raise Failure(f"cannot write {args.config}: {error.strerror}") from None
    print(f"Wrote {args.config}. Edit it, then run: edgetune check {shlex.quote(str(args.config))}")
    return 0
