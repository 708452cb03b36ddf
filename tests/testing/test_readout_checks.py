from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from charisdrp import Primitive, Ramp, Reads
from charisdrp.primitives.readout import FitOptimalRamp, FitRamp
from charisdrp.testing import check_readout

CALLS = count(1)


class LastLessSecond(Primitive):
    spoil: Callable = lambda ramp, reads: ramp

    def run(self, reads: Reads) -> Ramp:
        steps, lit = len(reads.images) - 2, np.s_[4:-4, 4:-4]
        rate, ivar = (reads.images[-1] - reads.images[1]) / steps, np.zeros_like(reads.images[0])
        read_variance = np.diff(reads.images[1:], 2, axis=0).var() / 6
        ivar[lit] = steps**2 / (2 * read_variance)
        ramp = Ramp(frame=reads.frame, rate=rate, ivar=ivar, flags=np.zeros(rate.shape, np.uint8), cards=reads.cards)
        return self.spoil(ramp, reads)


@pytest.mark.parametrize("step", [LastLessSecond(), FitRamp(), FitOptimalRamp()], ids=lambda step: type(step).__name__)
def test_a_sound_readout_passes(observation, step):
    check_readout(step, observation)


def scribble(ramp, reads):
    reads.images[0][9, 9] += 1
    return ramp


def changed(name, change):
    return lambda ramp, reads: replace(ramp, **{name: change(getattr(ramp, name))})


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (scribble, "changes its input"),
        (lambda ramp, reads: reads, "gives a Reads"),
        (changed("rate", np.asfortranarray), "rate is not C-contiguous"),
        (changed("rate", lambda rate: rate / 1.475), r"have 0.6\d\d times their true rate"),
        (changed("rate", lambda rate: rate + next(CALLS)), "from run to run"),
        (changed("ivar", lambda ivar: ivar * 9), "faint pixels scatter [23]"),
        (changed("ivar", lambda ivar: ivar + 1e-6), "reference border"),
        (changed("ivar", lambda ivar: ivar * 0), "100% of the good pixels"),
        (changed("cards", lambda cards: {}), "of the reads' cards"),
    ],
)
def test_each_fault_of_a_readout_is_named(observation, spoil, fault):
    with pytest.raises(AssertionError, match=fault):
        check_readout(LastLessSecond(spoil=spoil), observation)
