"""`charisdrp simulate`"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import CharisdrpError, InputError
from .program import say
from .progress import progress_bar

if TYPE_CHECKING:
    from ..simulate.observation import Observation


def command(
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="Gets the folders raw, truth and reference.")],
    mode: Annotated[str, typer.Option(metavar="NAME", help="J, H, K, Broadband or ND.")] = "Broadband",
    instrument: Annotated[str, typer.Option(metavar="NAME", help="CHARIS, or its small copy MINI.")] = "CHARIS",
    reference: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Reference data to draw from. Default: an analytic model.")
    ] = None,
    reads: Annotated[int, typer.Option(metavar="N", help="Reads in a science frame or a dark.")] = 10,
    frames: Annotated[int, typer.Option(metavar="N", min=0, help="Science frames, five minutes apart.")] = 1,
    darks: Annotated[int, typer.Option(metavar="N", min=0, help="Darks.")] = 0,
    lasers: Annotated[int, typer.Option(metavar="N", min=0, help="Further flats, spread over the band.")] = 0,
    skies: Annotated[int, typer.Option(metavar="N", min=0, help="Frames of blank sky, after the science frames.")] = 0,
    lamps: Annotated[int, typer.Option(metavar="N", min=0, help="Frames of the internal white lamp.")] = 0,
    plain: Annotated[bool, typer.Option("--plain", help="Leave the reads uncompressed.")] = False,
    cards: Annotated[
        list[str] | None,
        typer.Option(
            "--card", metavar="KEYWORD=VALUE", help="Set a card of every frame; no value removes it. May be repeated."
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="GROUP.KEY=VALUE",
            help="Change a setting of star, companion, conditions or electronics. May be repeated.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the speckles and the noise.")] = 0,
) -> None:
    """Simulate a flat and a star, with the true cube."""
    from ..engine.registry import Registry
    from ..simulate.assignments import parse_assignments, parse_cards
    from ..simulate.observation import Observation

    if instrument.upper() not in ("CHARIS", "MINI"):
        raise CharisdrpError(f"--instrument {instrument}: should be CHARIS or MINI")
    chosen = Registry.load().instruments[instrument.upper()].item  # with the modes that hooks add
    star, conditions, electronics = parse_assignments(assignments or ())
    output = output.expanduser()
    if any((output / "raw").glob("*")):
        raise InputError(output / "raw", "already holds files; simulate into another folder")
    observation = Observation(
        output,
        {name.lower(): name for name in chosen.modes}.get(mode.lower(), mode),
        instrument=chosen,
        reference_root=reference and reference.expanduser(),
        scene=star,
        reads=reads,
        conditions=conditions,
        electronics=electronics,
        seed=seed,
        compressed=not plain,
        cards=parse_cards(cards or ()),
    )
    say(f"reference  {observation.reference.root}")
    with progress_bar(1 + frames + darks + lasers + skies + lamps) as update:
        for done, (kind, path) in enumerate(_write_frames(observation, frames, darks, lasers, skies, lamps), start=1):
            say(f"{kind:<9}  {path}")
            update(done, "simulating")


def _write_frames(
    observation: "Observation", frames: int, darks: int, lasers: int, skies: int, lamps: int
) -> Iterator[tuple[str, Path]]:
    yield "flat", observation.flat
    for index in range(frames):
        yield "science", observation.write_later_science(300.0 * index) if index else observation.science
    for _ in range(darks):
        yield "dark", observation.write_dark()
    low_nm, high_nm = observation.reference.mode.range_nm
    for index in range(lasers):
        yield "flat", observation.write_flat(round(low_nm + (high_nm - low_nm) * (index + 0.5) / lasers))
    for index in range(skies):
        yield "sky", observation.write_sky(300.0 * (frames + index))
    for _ in range(lamps):
        yield "lamp", observation.write_lamp()
