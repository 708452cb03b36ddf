"""What the files of all products say about themselves: their name, their history and their exposure."""

from itertools import islice
from pathlib import Path
from typing import cast, get_args

from ..algorithms.optics.grid import LensletGrid
from ..algorithms.readout.detector import Detector
from ..errors import InputError
from ..files.cards import Cards, card_text
from ..files.hdus import naming_faults, open_regular, unzipped, walk
from ..files.headers import header_value
from ..files.light_header import AnyHeader
from .frame import Frame, FrameType
from .instrument import Instrument
from .product_type import ProductType
from .reads import Reads

PRODUCT_KEYWORDS = ("CUBEFMT", "RAMPFMT", "CALFMT", "FIRSTRD")  # the last marks side files, and all of charis-dep's
LABEL_KEYWORDS = ("FILESUFF", "FILETAG", "STEPS")
MAX_PROVENANCE_BYTES = 2**28  # against a damaged header


class _UnknownInstrument(Instrument):
    def recognises(self, header: AnyHeader) -> bool:
        return False

    def describe(self, path: Path, header: AnyHeader) -> Frame:
        return Frame(path=path, instrument=self, header=header, mode=None)

    def read(self, frame: Frame) -> Reads:
        raise InputError(frame.path, "is from no known instrument")


UNKNOWN_INSTRUMENT = _UnknownInstrument(
    name="an unknown instrument", detector=Detector(shape=(1, 1), gain=1), grid=LensletGrid((1, 1)), modes={}
)
"""Of a product that no instrument claims. Steps that need neither a mode nor a calibration can still take it."""


def is_product(header: AnyHeader) -> bool:
    return any(keyword in header for keyword in PRODUCT_KEYWORDS)


def instrument_name(header: AnyHeader) -> object:
    return header_value(header, "INSTRUME")


def label_cards(suffix: str, tag: str, history: tuple[str, ...]) -> Cards:
    return {
        "FILESUFF": (suffix, "Kind of product, as in the file's name"),
        **({"FILETAG": (tag, "End of the file's name")} if tag else {}),
        **({"STEPS": (" ".join(history), "")} if history else {}),
    }


def read_labels(cards: Cards) -> tuple[str, str, tuple[str, ...]]:
    """Suffix, tag and history. Header text never steers a path, so anything but a plain word is dropped."""
    words = (card_text(cards, keyword) for keyword in ("FILESUFF", "FILETAG"))
    suffix, tag = (word if word.replace("_", "a").replace("-", "a").isalnum() else "" for word in words)
    return suffix, tag, tuple(card_text(cards, "STEPS").split())


def name_ending(header: AnyHeader, stored: ProductType) -> str:
    """What a product added to the name of its exposure."""
    suffix, tag, _ = read_labels({keyword: (header_value(header, keyword) or "", "") for keyword in LABEL_KEYWORDS})
    return f"_{suffix or stored.suffix}{tag}"


def stored_frame_type(header: AnyHeader) -> FrameType | None:
    stated = header_value(header, "FRAMETYP")
    return cast(FrameType, stated) if stated in get_args(FrameType) else None


def frame_type_cards(frame: Frame) -> Cards:
    frame_type = "lamp" if frame.kind == "flat" else frame.frame_type
    return {"FRAMETYP": (frame_type, "What the frame shows: science, sky or lamp")}


def read_origin(path: Path) -> tuple[str, str]:
    """The text of the raw header and of the provenance in a product's file; each is empty if it is not there."""
    raw_header, provenance = "", ""
    with naming_faults(path), open_regular(path) as file:
        stream = unzipped(file)
        try:
            for hdu in islice(walk(path, stream), 1, None):
                name = hdu.values.get("EXTNAME")
                if name in ("RAWHEAD", None) and not hdu.size_bytes:  # charis-dep names no HDU
                    raw_header = raw_header or hdu.text
                elif name == "PROVENANCE":
                    provenance = stream.read(min(hdu.size_bytes, MAX_PROVENANCE_BYTES)).decode(errors="replace")
        except EOFError:
            raise InputError(path, "is cut off") from None
    return raw_header, provenance
