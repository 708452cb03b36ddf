"""Compressed images give the pixels that astropy and fpack put in, and damaged ones a refusal that names the read."""

import io
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from astropy.io import fits
from astropy.utils import minversion

from charisdrp import InputError
from charisdrp.files.hdus import image_shapes, naming_faults, walk
from charisdrp.files.image_search import find_images
from charisdrp.files.stored_images import StoredImages
from charisdrp.files.tiles import DamagedTileError, decode_rice_rows

needs_fpack = pytest.mark.skipif(not shutil.which("fpack"), reason="fpack is not installed")


@pytest.fixture(params=["", "1"], ids=["best", "baseline"])
def each_build(request, monkeypatch):
    monkeypatch.setenv("CHARISDRP_BASELINE", request.param)


def random_images(random, count=3, shape=None):
    """Noise of every strength, with flat stretches, outliers and wrapping, so that all kinds of block occur."""
    shape = (count, *(shape or (random.integers(2, 40), random.choice([1, 2, 31, 32, 33, 64, 100, 515]))))
    noise = random.normal(0, 2.0 ** random.uniform(-3, 16, (*shape[:2], 1)), shape)
    noise[random.random(shape) < 0.01] += random.uniform(-40_000, 40_000)
    noise[:, ::5, shape[2] // 3 :] = 0
    return (noise + random.integers(65536)).astype(np.int64).astype(np.uint16)


def packed(images, hdu=fits.CompImageHDU, checksum=False, **options):
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), *(hdu(image, **options) for image in images)]).writeto(buffer, checksum=checksum)
    return bytearray(buffer.getvalue())


def fpacked(folder, images, *options):
    (folder / "plain.fits").write_bytes(packed(images, fits.ImageHDU))
    done = subprocess.run(["fpack", *options, "-S", "plain.fits"], cwd=folder, capture_output=True, check=True)
    return bytearray(done.stdout)


@contextmanager
def opened(folder, content):
    path = folder / "a.fits"
    path.write_bytes(content)
    with naming_faults(path), ExitStack() as stack:
        found = find_images(path, stack.enter_context(path.open("rb")), stack, lambda axes: None)
        yield found, StoredImages(path, found.images, 0)


def pixels(folder, content):
    with opened(folder, content) as (found, images):
        assert not found.has_false_datasums
        return np.array(list(images))


def parts(content, read):
    """A read's HDU, and views of its descriptors (tiles, length and offset) and of its heap."""
    hdu = list(walk("", io.BytesIO(content)))[read]
    data, tiles = np.frombuffer(content, np.uint8, hdu.size_bytes, hdu.offset_bytes), hdu.integer("NAXIS2")
    return hdu, data[: 8 * tiles].view(">i4").reshape(tiles, 2), data[8 * tiles :]


def set_card(content, read, keyword, text):
    start = content.index(f"{keyword:<8}=".encode(), parts(content, read)[0].header_offset_bytes)
    content[start : start + 80] = text.ljust(80).encode()


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("writer", ["astropy", pytest.param("fpack", marks=needs_fpack)])
def test_any_rows_of_any_reads_are_those_that_were_written(tmp_path, writer):
    random = np.random.default_rng(1)
    for _ in range(16):
        truth = random_images(random)
        content = packed(truth, checksum=True) if writer == "astropy" else fpacked(tmp_path, truth, "-r")
        with opened(tmp_path, content) as (found, images):
            assert all(image.rice_spans is not None for image in found.images)
            assert not found.has_false_datasums
            np.testing.assert_array_equal(list(images), truth)
            start, stop = np.sort(random.choice(truth.shape[1] + 1, 2, replace=False))
            room = np.full((2, stop - start, truth.shape[2] + 1), 77, ">i2")
            images.fill_rows([2, 0], start, room[:, :, :-1])
        np.testing.assert_array_equal(room[:, :, :-1].astype(int) + 32768, truth[[2, 0], start:stop])
        assert (room[:, :, -1] == 77).all()


@needs_fpack
@pytest.mark.parametrize("options", ["-g", "-g2", "-h", "-r -w", "-r -t 7,5"])
def test_other_codecs_and_tilings_of_fpack(tmp_path, options):
    truth = random_images(np.random.default_rng(2), shape=(32, 40))
    np.testing.assert_array_equal(pixels(tmp_path, fpacked(tmp_path, truth, *options.split())), truth)


@needs_fpack
def test_tiles_that_fpack_left_uncompressed_are_read_where_astropy_can(tmp_path):
    truth = random_images(np.random.default_rng(2), shape=(32, 40))
    content = fpacked(tmp_path, truth, "-d")
    if minversion("astropy", "8"):
        np.testing.assert_array_equal(pixels(tmp_path, content), truth)
    else:
        with pytest.raises(InputError, match=r"read 1 .* cannot be decompressed"):
            pixels(tmp_path, content)


def test_quantized_floats_with_tiles_in_a_second_column(tmp_path):
    content = packed(random_images(np.random.default_rng(3), shape=(12, 64)).astype("f4") / 7)
    with fits.open(io.BytesIO(content)) as hdus:
        np.testing.assert_array_equal(pixels(tmp_path, content), [hdu.data for hdu in hdus[1:]])


def test_blanks_and_scaling_apply_to_rice_rows(tmp_path):
    stored = np.arange(-60, 60, dtype="i2").reshape(2, 3, 20)
    content = packed(stored)
    for keyword, card in {"ZPCOUNT": "BSCALE  = 0.5", "ZGCOUNT": "BZERO   = 3", "EXTNAME": "BLANK   = 7"}.items():
        set_card(content, 2, keyword, card)
    expected = [stored[0], np.where(stored[1] == 7, np.nan, stored[1] / 2 + 3)]
    np.testing.assert_array_equal(pixels(tmp_path, content), expected)


TRUTH = np.random.default_rng(4).normal(9000, 300, (3, 20, 70)).astype(np.uint16)


def test_tiles_may_lie_in_any_order(tmp_path):
    content = packed(TRUTH)
    _, descriptors, _ = parts(content, 2)
    descriptors[:] = descriptors[::-1].copy()
    np.testing.assert_array_equal(pixels(tmp_path, content), [TRUTH[0], TRUTH[1, ::-1], TRUTH[2]])


@pytest.mark.parametrize("options", [{}, {"tile_shape": (2, 70)}, {"compression_type": "GZIP_1"}], ids=str)
@pytest.mark.parametrize("field", [0, 1], ids=["length", "offset"])
def test_no_change_to_a_length_or_an_offset_passes(tmp_path, options, field):
    sound = packed(TRUTH, **options)
    for tile in (0, 4, -1):
        old, other = parts(sound, 2)[1][[tile, 2], field].tolist()
        for value in {old - 1, old + 1, old + 64, other, 0, -1, -(2**31), 2**31 - 1} - {old}:
            content = sound.copy()
            parts(content, 2)[1][tile, field] = value
            with pytest.raises(InputError, match=r"a\.fits: read 2 is damaged"):
                pixels(tmp_path, content)


@pytest.mark.parametrize(
    "card",
    [
        "ZIMAGE  = F",
        "ZNAXIS  = 0",
        "ZNAXIS  = 1",
        "ZNAXIS1 = 0",
        "ZTILE1  = 0",
        "ZTILE2  = 2",
        "ZVAL1   = 16",
        "ZVAL2   = 4",
        "NAXIS1  = 4",
        "NAXIS2  = 19",
        "PCOUNT  = 0",
        "PCOUNT  = 100",
        "PCOUNT  = 999999",
        "TFORM1  = '1QB'",
        "TFORM1  = 'what'",
        "ZCMPTYPE= 'RICE_2'",
        "BZERO   = 'x'",
    ],
)
def test_a_damaged_card_names_the_read(tmp_path, card):
    content = packed(TRUTH)
    set_card(content, 2, card[:8].strip(), card)
    with pytest.raises(InputError, match=r"a\.fits: read 2 is damaged"):
        pixels(tmp_path, content)


@pytest.mark.parametrize("writer", ["astropy", pytest.param("fpack", marks=needs_fpack)])
def test_with_datasum_no_flipped_bit_passes(tmp_path, writer):
    sound = packed(TRUTH, checksum=True) if writer == "astropy" else fpacked(tmp_path, TRUTH)
    hdu, random = parts(sound, 3)[0], np.random.default_rng(5)
    for place in [0, hdu.size_bytes - 1, *random.integers(hdu.size_bytes, size=60)]:
        content = sound.copy()
        content[hdu.offset_bytes + place] ^= 1 << int(random.integers(8))
        with pytest.raises(InputError, match=r"a\.fits: read 3 is damaged"):
            pixels(tmp_path, content)


def test_a_read_that_is_lost_among_others_is_no_aborted_ramp(tmp_path):
    content = packed([*TRUTH, *TRUTH])
    set_card(content, 3, "XTENSION", "")
    with pytest.raises(InputError, match="read 3 is damaged: it cannot be found whole"):
        pixels(tmp_path, content)


def test_a_damaged_tile_is_named_and_spares_the_other_reads(tmp_path):
    content = packed(TRUTH)
    _, descriptors, heap = parts(content, 3)
    heap[descriptors[11, 1] + 20 : descriptors[12, 1]] = 0
    with opened(tmp_path, content) as (_, images):
        np.testing.assert_array_equal(images[:2], TRUTH[:2])
        with pytest.raises(InputError, match="read 3 is damaged: tile 12 ends before its last pixel"):
            images.fill_rows([1, 2, 0], 5, np.empty((3, 10, 70), ">i2"))


def test_shapes_are_known_only_of_a_whole_file(tmp_path):
    content, path = packed(TRUTH), tmp_path / "a.fits"
    path.write_bytes(content)
    assert image_shapes(path) == [(), *[(20, 70)] * 3]
    unclosed = content.copy()
    set_card(unclosed, 3, "PCOUNT", "PCOUNT  = 0")
    for cut in (content[:-1], content[:-2880], content[:-3000], unclosed):
        path.write_bytes(cut)
        with pytest.raises(InputError, match="is cut off"):
            image_shapes(path)


def decode_by_the_standard(tile, count):
    """Signed pixels, or None where the bytes are not what an encoder writes."""
    bits, place, differences = "".join(f"{byte:08b}" for byte in tile), 16, []

    def take(width):
        nonlocal place
        place += width
        return int(bits[place - width : place] or "0", 2)

    for start in range(0, count, 32):
        selector = take(4)
        for _ in range(min(32, count - start)):
            if selector in (0, 15):
                differences.append(take(16) if selector else 0)
            elif (zeros := bits.find("1", place) - place) < 0:
                return None
            else:
                place += zeros + 1
                differences.append((zeros << (selector - 1)) + take(selector - 1))
    if not 0 <= len(bits) - place < 8 or "1" in bits[place:] or differences[0] or max(differences) > 65535:
        return None
    steps = [-(folded + 1) // 2 if folded % 2 else folded // 2 for folded in differences]
    return (int(bits[:16], 2) + np.cumsum(steps)).astype(np.int16)


def mutated(random, tile):
    start, stop = np.sort(random.integers(len(tile) + 1, size=2))
    flipped = bytearray(tile)
    flipped[start % len(tile)] ^= 1 << int(random.integers(8))
    middles = [b"", bytes(stop - start), b"\xff" * (stop - start), random.bytes(stop - start), bytes(200)]
    choices = [tile, bytes(flipped), bytes(flipped), *(tile[:start] + middle + tile[stop:] for middle in middles)]
    return choices[random.integers(len(choices))]


@pytest.mark.usefixtures("each_build")
def test_fuzzed_tiles_are_judged_and_decoded_as_the_standard_says(tmp_path):
    random, verdicts = np.random.default_rng(6), []
    for _ in range(12):
        truth = random_images(random, count=1)[0]
        _, descriptors, heap = parts(packed([truth]), 1)
        sound = [heap[offset : offset + length].tobytes() for length, offset in descriptors]
        for _ in range(50):
            row, tiles = random.integers(len(sound)), sound.copy()
            tiles[row] = mutated(random, tiles[row])
            expected = decode_by_the_standard(tiles[row], truth.shape[1])
            edges = np.cumsum([0, *map(len, tiles)])
            spans, out = np.stack([edges[:-1], edges[1:]], axis=1)[None], np.empty((1, *truth.shape), ">i2")
            verdicts.append(expected is None)
            with (tmp_path / "tiles").open("w+b", buffering=0) as file:
                file.write(b"".join(tiles))
                if expected is None:
                    with pytest.raises(DamagedTileError, match=f"tile {row + 1} "):
                        decode_rice_rows(file.fileno(), spans, out, 0)
                    continue
                decode_rice_rows(file.fileno(), spans, out, 0)
            assert np.array_equal(out[0, row], expected)
            assert np.array_equal(np.delete(out[0], row, 0).astype(int) + 32768, np.delete(truth, row, 0))
    assert 0.2 < np.mean(verdicts) < 0.8
