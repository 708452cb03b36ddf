"""Blocks of rows hold the right rows, and no row that is at hand is fetched again."""

import numpy as np

from charisdrp.algorithms.readout.rows import ArrayRows, RowBuffer


def test_rows_shared_with_the_last_block_are_not_fetched_again():
    images, fetched = np.arange(3 * 20 * 5.0).reshape(3, 20, 5), []

    class Counting(ArrayRows):
        def fill_rows(self, reads, first_row, out):
            fetched.append(out.shape[1])
            super().fill_rows(reads, first_row, out)

    buffer = RowBuffer(Counting(images), 3, 6)
    for start, stop in [(0, 6), (4, 10), (5, 11), (6, 8), (14, 20), (12, 16)]:
        np.testing.assert_array_equal(buffer.load(start, stop), images[:, start:stop])
    assert fetched == [6, 4, 1, 0, 6, 4]
