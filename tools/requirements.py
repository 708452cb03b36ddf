"""Prints what projects need from a registry: `requirements.py [--extra NAME]... PYPROJECT...`."""

import argparse
import tomllib
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("projects", type=Path, nargs="+")
    parser.add_argument("--extra", action="append", default=[], help="`build` stands for the build system")
    arguments = parser.parse_args()
    for path in arguments.projects:
        settings = tomllib.loads(path.read_text(encoding="utf-8"))
        extras = {"build": settings["build-system"]["requires"], **settings["project"].get("optional-dependencies", {})}
        for requirements in (settings["project"]["dependencies"], *(extras.get(name, []) for name in arguments.extra)):
            print(*(each for each in requirements if not each.startswith("charisdrp")), sep="\n")


if __name__ == "__main__":
    main()
