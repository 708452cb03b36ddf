"""The base class of every step."""

from typing import Literal, TypeAlias

from pydantic import BaseModel, ConfigDict

from ..products.frame import Frame

UseOfDarks: TypeAlias = Literal["unused", "welcome", "needed"]


class Primitive(BaseModel):
    """One step of a recipe. Its fields are its parameters, and its docstring is its help.

    A subclass defines ``run``, whose annotations say what the step needs and gives. It never changes its arguments.

    Notes
    -----
    An argument of ``run`` receives the latest product of its type: `Frame`, `Reads`, `Ramp`, `Reference`,
    `Calibration`, `Cube`, or any class that an earlier step gave or that the input files hold.

    An argument such as ``Sequence[Cube]`` gathers that product from all inputs, in their order, and the recipe runs
    once from there on. The items load on access, so a step that drops each after use can pass over any number of them,
    any number of times.

    The result is one product, a ``tuple[...]`` of them (where ``X | None`` may be left out), or an ``Iterator[...]``,
    for each item of which the remaining steps run. Each `Output` is written under the name of its own frame. It
    replaces one of that name from which it was made; any other of that name is an error.

    Examples
    --------
    >>> class Scale(Primitive):
    ...     '''Multiply a cube by a factor.'''
    ...
    ...     factor: float = Field(2.0, gt=0)
    ...
    ...     def run(self, cube: Cube) -> Cube:
    ...         return replace(cube, flux=cube.flux * self.factor, ivar=cube.ivar / self.factor**2)
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def check_frame(self, frame: Frame) -> None:
        """Refuse a frame before any step has worked on it. By default every frame passes.

        Parameters
        ----------
        frame : Frame
            Each input of the recipe in turn.

        Raises
        ------
        CharisdrpError
            If the step cannot serve the frame with these parameters.
        """

    def use_of_darks(self) -> UseOfDarks | None:
        """Whether ``charisdrp reduce`` is to put the night's darks into ``calibration.background``.

        In a recipe for flats, "welcome" says that the step finds bad pixels in darks of any mode.

        Returns
        -------
        {"unused", "welcome", "needed"} or None
            A frame without darks is refused only if they are "needed". None, the default, means "welcome" for a
            plugin's step that takes a `Calibration` and gives a `Ramp`, and otherwise "unused".
        """
        return None
