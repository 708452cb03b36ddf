"""The kernel for plain tables gives the bits that Python and NumPy give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from charisdrp.files.tables import read_numbers
from charisdrp.native import load_kernel


def read(folder, text, **options):
    (folder / "table.dat").write_bytes(text.encode())
    return read_numbers(folder / "table.dat", **{"columns": 2, **options})


@pytest.mark.parametrize("ending", ["\n", "\r\n", " \t\n"])
def test_the_kernel_rounds_every_form_of_number_as_python_does(ending):
    random = np.random.default_rng(0)
    values = random.choice([1, 1, -1], 4000) * 10 ** random.uniform(-30, 30, 4000)
    words = [f"{value:.{random.integers(20)}{random.choice(list('eEfg'))}}" for value in values]
    words += ["0", "5.", ".5", "+1", "007", "1e22", "1e23", "9007199254740993", "1e-400", "nan", "-inf", "0e999"]
    text = ending.join(f" {one}\t {other}" for one, other in zip(words[::2], words[1::2], strict=True))
    table = np.empty((len(words) // 2, 2))
    assert load_kernel("charisdrp.files._tables").parse_rows(text.encode(), table, np.inf) == len(table)
    np.testing.assert_array_equal(table.ravel(), [float(word) for word in words])


@settings(max_examples=400)
@given(text=st.lists(st.sampled_from([*"0019.e-+ \t\n#x\0", "\r\n", "1 2\n", "3.5 4"]), max_size=8).map("".join))
def test_any_text_gives_the_table_or_the_refusal_of_numpy(tmp_path_factory, text):
    folder = tmp_path_factory.getbasetemp()
    try:
        expected = np.loadtxt(["1 2", *text.splitlines()], ndmin=2)
    except ValueError:
        with pytest.raises(ValueError):
            read(folder, "1 2\n" + text)
    else:
        np.testing.assert_array_equal(read(folder, "1 2\n" + text), expected)


def test_rows_are_left_out_only_past_the_limit_of_an_ascending_column(tmp_path):
    assert read(tmp_path, "1 0\n2 0\n3 0\n4 0\n", up_to=2)[:, 0].tolist() == [1, 2, 3]
    assert len(read(tmp_path, "4 0\n3 0\n2 0\n1 0\n", up_to=2)) == 4
    assert len(read(tmp_path, "1 0\n0 0\n3 0\n2 0\n", up_to=2)) == 4


@pytest.mark.parametrize("text", ["", "\n\n", "\ufeff# nothing\n"])
def test_an_empty_table_has_no_rows(tmp_path, text):
    assert read(tmp_path, text).shape == (0, 2)
