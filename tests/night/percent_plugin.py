"""A step that converts its parameter on the way in, and refuses some frames."""

import numpy as np
from pydantic import field_validator

from charisdrp import CharisdrpError, Frame, ImageFile, Primitive, hookimpl


class WriteShare(Primitive):
    share: float = 1.0

    @field_validator("share")
    @classmethod
    def from_percent(cls, percent: float) -> float:
        return percent / 100

    def check_frame(self, frame: Frame) -> None:
        if frame.target == "moon":
            raise CharisdrpError("is too bright")

    def run(self, frame: Frame) -> ImageFile:
        return ImageFile(suffix="share", images={"SHARE": np.full((1, 1), self.share)})


@hookimpl
def charisdrp_primitives():
    return [WriteShare]
