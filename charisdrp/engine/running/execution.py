"""Runs the steps of a recipe, holding each product only while a later step needs it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

from ...errors import CharisdrpError
from ...products.frame import Frame
from ...products.output import Output
from ...products.reads import Reads
from ..blame import blaming, naming
from ..loading.recipe import Recipe, Step
from ..signature import Slot
from .lazy_sequence import LazySequence
from .step_results import frame_of, given_products, history_of, wrong_result

Progress: TypeAlias = Callable[[Frame, str], None]
"""Called with the frame and the name of each step that starts."""
Deliver: TypeAlias = Callable[[str, Output, Frame | None], None]
"""Called with each output's file name, the output, and its frame unless it is of all. It may replace an earlier one."""


@dataclass(kw_only=True)
class Branch:
    """One pass through the steps of a stage: for an input, for all inputs, or for an item of an Iterator."""

    frame: Frame
    stem: str
    is_own: bool
    """Whether it is of `frame` alone, and not of all inputs."""
    lineage: tuple[int, ...]
    """The number of its stage, then of its input and of each item on the way to it."""
    products: list[object]
    history: tuple[str, ...] = ()
    outputs: dict[str, tuple[Output, Frame | None]] = field(default_factory=dict)


@dataclass
class Execution:
    """One run of a recipe: on one frame, or on all frames if it gathers."""

    recipe: Recipe
    load: Callable[[Frame], object]
    deliver: Deliver
    progress: Progress | None

    def __post_init__(self) -> None:
        self._gathered: dict[type, LazySequence[object]] = defaultdict(LazySequence)
        self._gathering: dict[type, LazySequence[object]] = defaultdict(LazySequence)
        self._first: Branch | None = None  # of those that are being gathered
        self._givers: dict[str, tuple[tuple[int, ...], int]] = {}  # by file name: the lineage, and the step's index

    def run(self, frames: Sequence[Frame], lead: Frame, shared: Sequence[object]) -> None:
        """`lead` is the `Frame` that steps receive after gathering."""
        each_input, *later_stages = self.recipe.stages
        for number, frame in enumerate(frames):
            branch = Branch(frame=frame, stem=frame.name, is_own=True, lineage=(0, number), products=[*shared, frame])
            if not each_input and frame.product:  # its file serves in place of a temporary one
                branch.history = () if number else history_of(self.load(frame))
                self._gather(branch, each_input.stop, partial(lambda index: self.load(frames[index]), number))
            else:
                self._run_branch(each_input, branch)
        products = [*shared, lead]
        for number, stage in enumerate(later_stages, 1):
            first, self._first = self._first, None
            if first is None:
                return
            self._gathered |= self._gathering
            self._gathering.clear()
            trunk = replace(first, frame=lead, is_own=False, lineage=(number,), products=products)
            self._run_branch(stage, trunk)
            products = trunk.products

    def _run_branch(self, indices: range, branch: Branch) -> None:
        with naming(branch.frame) if branch.is_own else nullcontext():
            for index in indices:
                step = self.recipe.steps[index]
                if self.progress:
                    self.progress(branch.frame, step.name)
                arguments = {name: self._argument(slot, step, branch) for name, slot in step.signature.needs.items()}
                with blaming(str(step)):
                    result = step.primitive.run(**arguments)  # type: ignore[attr-defined]
                    del arguments
                    if step.signature.fans_out:
                        self._deliver(branch)
                        self._fan_out(result, range(index + 1, indices.stop), branch)
                        return
                    self._advance(index, result, branch)
                    del result
            self._deliver(branch)
            self._gather(branch, indices.stop)

    def _fan_out(self, items: object, rest: range, trunk: Branch) -> None:
        step = self.recipe.steps[rest.start - 1]
        if not isinstance(items, Iterator):
            raise wrong_result(step, items, "an Iterator")
        count = 0
        for item in items:
            count += 1
            branch = replace(trunk, lineage=(*trunk.lineage, count), products=list(trunk.products), outputs={})
            own = next(filter(None, map(frame_of, item if isinstance(item, tuple) else [item])), None)
            if own and not trunk.is_own:
                branch = replace(branch, frame=own, stem=own.name, is_own=True, products=[*trunk.products, own])
            self._advance(rest.start - 1, item, branch)
            del item
            self._run_branch(rest, branch)
        if not count and not trunk.frame.product:  # a step on products may drop them all
            raise CharisdrpError(f"the step {step.name} gave nothing to reduce")

    def _gather(self, branch: Branch, start: int, load: Callable[[], object] | None = None) -> None:
        """Keep what the steps from `start` on take as a Sequence."""
        needs = (slot for step in self.recipe.steps[start:] for slot in step.signature.needs.values())
        for kind in {slot.kind for slot in needs if slot.gathered}:
            if load and branch.frame.product and issubclass(branch.frame.product, kind):
                self._gathering[kind].add_loader(load)
            elif (item := self._find(kind, branch)) is not None:
                self._gathering[kind].add(item)
        branch.products = []
        self._first = self._first or branch

    def _argument(self, slot: Slot, step: Step, branch: Branch) -> object:
        found = self._gathered[slot.kind] if slot.gathered else self._find(slot.kind, branch)
        if found is None and not slot.optional:
            raise CharisdrpError(f"the step {step.name} needs a {slot}, but the steps before it left that out")
        return found

    def _find(self, kind: type, branch: Branch) -> object:
        is_in_file = branch.lineage[0] == 0 and issubclass(branch.frame.product or Reads, kind)
        if is_in_file and latest(kind, branch.products) is None:
            branch.products.append(content := self.load(branch.frame))
            branch.history = branch.history or history_of(content)
        return latest(kind, branch.products)

    def _advance(self, index: int, result: object, branch: Branch) -> None:
        """Take in what the step at `index` has given."""
        step = self.recipe.steps[index]
        given = given_products(step, result, branch.frame if branch.is_own else None, branch.history)
        for product in given:
            branch.history = history_of(product) or branch.history
            if isinstance(product, Output) and self.recipe.writes(step, type(product)):
                self._name(product, index, branch)
        everything = [*branch.products, *given]
        later = self.recipe.steps[index + 1 :]
        wanted = {id(latest(kind, everything)) for step in later for kind in step.signature.needed_kinds}
        branch.products = [product for product in everything if id(product) in wanted]

    def _name(self, output: Output, index: int, branch: Branch) -> None:
        """An output replaces one of its name from which it descends. Any other of that name is an error."""
        own = frame_of(output)
        name = output.file_name(own.name if own and own.product else branch.stem)
        lineage, earlier = self._givers.get(name, ((), -1))
        descends = lineage == branch.lineage[: len(lineage)] or lineage[0] < branch.lineage[0]
        if not (descends and earlier < index):
            step = self.recipe.steps[index]
            raise CharisdrpError(f"{step} gave a second product named {name}; each needs its own frame, suffix or tag")
        self._givers[name] = branch.lineage, index
        branch.outputs[name] = output, branch.frame if branch.is_own else None

    def _deliver(self, branch: Branch) -> None:
        outputs, branch.outputs = branch.outputs, {}
        for name, (output, frame) in outputs.items():
            self.deliver(name, output, frame)


def latest(kind: type, products: Sequence[object]) -> object:
    return next((product for product in reversed(products) if isinstance(product, kind)), None)
