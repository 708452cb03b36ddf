/* Decodes Rice-coded tiles of 16-bit pixels (FITS Standard 4.0, section 10.4.1), trusting none of their bits.

A tile is its first pixel, and then blocks of 32 differences from the pixel before, folded to be positive. A block opens
with a selector of 4 bits: 0 if all differences are 0, 15 if they follow as they are, and else 1 + `split`. Then each
is coded as `difference >> split` zeros, a one, and its lowest `split` bits.

A code's start is known only once the code before is decoded, so each lane of a vector follows a tile of its own. Four
codes nearly always fit 57 bits. A lane in which they do not is done again by `take_codes`, which knows all cases. */
#pragma once
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "charisdrp needs a little-endian CPU"
#endif

#ifdef __AVX2__
#include <immintrin.h>
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

enum {
    RICE_LANES = VECTOR_BYTES / 2, /* two vectors of 32-bit lanes, so that one works while the other waits */
    RICE_SLACK_BYTES = 128,        /* readable after a tile: a block can take 65 bytes before it is checked */
    BLOCK_PIXELS = 32,
    WINDOW_BITS = 57, /* of 8 bytes, from any bit of the first on */
    FLOAT_BITS = 24,
};
enum { RICE_SOUND, RICE_TOO_SHORT, RICE_TOO_LONG, RICE_INVALID };
enum { ALL_ZERO = 0, WIDEST = 14, VERBATIM = 15 };

typedef uint32_t Words __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t Ints __attribute__((vector_size(VECTOR_BYTES)));
typedef float Floats __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t Pixels __attribute__((vector_size(VECTOR_BYTES)));
typedef struct {
    Words high, low;
} Windows;

INLINE uint64_t window_at(const uint8_t *data, uint32_t bit) {
    uint64_t word;
    memcpy(&word, data + bit / 8, sizeof word);
    return __builtin_bswap64(word) << bit % 8;
}

/* What differs between CPUs. A shift by 32 or more may give anything: such a lane is done again. */
#ifdef __AVX2__
INLINE Windows shifted(Windows windows, Words count) {
    __m256i high = (__m256i)windows.high, low = (__m256i)windows.low;
    return (Windows){(Words)(_mm256_sllv_epi32(high, (__m256i)count) | _mm256_srlv_epi32(low, (__m256i)(32 - count))),
                     (Words)_mm256_sllv_epi32(low, (__m256i)count)};
}

/* Gather instructions are slower than this on most CPUs. */
INLINE __m256 four_words(const uint8_t *data, const volatile uint32_t *bytes) {
    __m256i words[4], order = _mm256_broadcastsi128_si256(_mm_set_epi64x(0x08090a0b0c0d0e0f, 0x0001020304050607));
    UNROLLED for (int i = 0; i < 4; i++) {
        int64_t word;
        memcpy(&word, data + bytes[i % 2 + i / 2 * 4], sizeof word);
        words[i] = _mm256_set1_epi64x(word);
    }
    __m256i first = _mm256_blend_epi32(words[0], words[1], 0x0c);
    __m256i second = _mm256_blend_epi32(words[2], words[3], 0xc0);
    return (__m256)_mm256_shuffle_epi8(_mm256_blend_epi32(first, second, 0xf0), order);
}

INLINE Windows windows_at(const uint8_t *data, Words bits) {
    volatile union {
        Words all;
        uint32_t each[8];
    } bytes = {bits >> 3}; /* through memory, which is cheaper than taking the lanes out one by one */
    __m256 first = four_words(data, bytes.each), second = four_words(data, bytes.each + 2);
    Windows whole = {(Words)_mm256_shuffle_ps(first, second, 0xdd), (Words)_mm256_shuffle_ps(first, second, 0x88)};
    return shifted(whole, bits & 7);
}

INLINE unsigned lanes_set(Ints mask) { return _mm256_movemask_ps((__m256)mask); }
#define ZIP_LOW(a, b) (Pixels) _mm256_unpacklo_epi16((__m256i)a, (__m256i)b)
#define ZIP_HIGH(a, b) (Pixels) _mm256_unpackhi_epi16((__m256i)a, (__m256i)b)
#else
INLINE Windows shifted(Windows windows, Words count) {
    return (Windows){windows.high << (count & 31) | windows.low >> (-count & 31), windows.low << (count & 31)};
}

INLINE Windows windows_at(const uint8_t *data, Words bits) {
    uint64_t a = window_at(data, bits[0]), b = window_at(data, bits[1]);
    uint64_t c = window_at(data, bits[2]), d = window_at(data, bits[3]);
    return (Windows){{a >> 32, b >> 32, c >> 32, d >> 32}, {a, b, c, d}};
}

INLINE unsigned lanes_set(Ints mask) {
    mask &= (Ints){1, 2, 4, 8};
    return mask[0] | mask[1] | mask[2] | mask[3];
}
#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Pixels){__VA_ARGS__})
#endif
#define ZIP_LOW(a, b) SHUFFLE(a, b, 0, 8, 1, 9, 2, 10, 3, 11)
#define ZIP_HIGH(a, b) SHUFFLE(a, b, 4, 12, 5, 13, 6, 14, 7, 15)
#endif

/* Where each tile stands. Tile `lane` is element `lane / 2` of vector `lane % 2`, and element `lane` of `Pixels`. */
typedef struct {
    Words bits[2], ends[2], selectors[2], folded[BLOCK_PIXELS][2];
    int *faults;
} Lanes;

/* Codes of any kind and length, for one lane from `bit` on. Returns the bit after them, maybe past the end. */
static uint32_t take_codes(const uint8_t *data, Lanes *lanes, int lane, uint32_t bit, int first, int count) {
    uint32_t selector = lanes->selectors[lane % 2][lane / 2], end = lanes->ends[lane % 2][lane / 2];
    for (int i = first; i < first + count; i++) {
        uint64_t value = 0;
        if (selector == VERBATIM) {
            value = window_at(data, bit) >> 48;
            bit += 16;
        } else if (selector != ALL_ZERO) {
            uint32_t start = bit;
            while (bit < end && !window_at(data, bit)) bit += WINDOW_BITS;
            if (bit >= end) return end + 1;
            bit += __builtin_clzll(window_at(data, bit));
            value = ((uint64_t)(bit - start) << (selector - 1)) + (window_at(data, bit + 1) >> 1 >> (64 - selector));
            bit += selector;
            if (value > UINT16_MAX) lanes->faults[lane] = RICE_INVALID;
        }
        lanes->folded[i][lane % 2][lane / 2] = value;
    }
    return bit;
}

/* The next `count` codes of the `chosen` elements of a vector, one by one. */
static __attribute__((noinline)) void take_singly(const uint8_t *data, Lanes *lanes, int half, unsigned chosen,
                                                  int first, int count) {
    for (; chosen; chosen &= chosen - 1) {
        int element = __builtin_ctz(chosen);
        uint32_t bit = lanes->bits[half][element];
        lanes->bits[half][element] = take_codes(data, lanes, 2 * element + half, bit, first, count);
    }
}

/* Four codes from each window, into `folded[:4][half]`. Returns the bits that they took. */
INLINE Words take_four(Windows windows, Words selectors, Words (*folded)[2], int half) {
    Words taken = {0};
    UNROLLED for (int i = 0; i < 4; i++) {
        /* As a float, a code has 150 less its zeros in the exponent, and then the bits that follow its one. */
        Words code = (Words) __builtin_convertvector((Ints)(windows.high >> (32 - FLOAT_BITS)), Floats);
        Words length = (selectors + 150) - (code >> 23);
        folded[i][half] = ((code ^ 255 << 23) - ((255 - 150) << 23)) >> (FLOAT_BITS - selectors);
        windows = shifted(windows, length);
        taken += length;
    }
    return taken;
}

/* Fills `folded` with the next block of each tile. */
INLINE void take_block(const uint8_t *data, Lanes *lanes, int count) {
    Ints limits[2];
    UNROLLED for (int half = 0; half < 2; half++) {
        Words bits = lanes->bits[half], overrun = (Words)((Ints)bits > (Ints)lanes->ends[half]);
        bits = (bits & ~overrun) | ((lanes->ends[half] + 1) & overrun); /* such a lane gets no further */
        Ints selector = (Ints)(windows_at(data, bits).high >> 28);
        lanes->bits[half] = bits + 4;
        lanes->selectors[half] = (Words)selector;
        /* No code is shorter than its selector, so each of four within this limit fits a float and gives 16 bits. */
        Ints limit = 3 * selector + FLOAT_BITS, wide = limit > WINDOW_BITS;
        limits[half] = (limit & ~wide) | (WINDOW_BITS & wide) | (selector == ALL_ZERO) | (selector >= WIDEST);
    }
    int first = 0;
    Windows windows[2] = {windows_at(data, lanes->bits[0]), windows_at(data, lanes->bits[1])};
    for (; first + 4 <= count; first += 4) {
        UNROLLED for (int half = 0; half < 2; half++) {
            Words taken = take_four(windows[half], lanes->selectors[half], lanes->folded + first, half);
            Ints unfit = (Ints)taken > limits[half];
            unsigned again = lanes_set(unfit);
            if (__builtin_expect(!again, 1)) {
                lanes->bits[half] += taken;
            } else {
                lanes->bits[half] += taken & ~(Words)unfit;
                take_singly(data, lanes, half, again, first, 4);
            }
            windows[half] = windows_at(data, lanes->bits[half]); /* they arrive while the other half works */
        }
    }
    for (int half = 0; half < 2 && first < count; half++)
        take_singly(data, lanes, half, (1 << RICE_LANES / 2) - 1, first, count - first);
}

/* Adds a block's differences to each tile's `last` pixel, and writes the first `count` sums big-endian. */
INLINE void write_block(const Lanes *lanes, Pixels *last, uint8_t *const *outs, size_t column, size_t count) {
    uint16_t sums[RICE_LANES][BLOCK_PIXELS]; /* whole cache lines go out: rows 4 KiB apart evict each other */
    for (int first = 0; first < BLOCK_PIXELS; first += 8) {
        Pixels rows[8], zipped[8];
        UNROLLED for (int i = 0; i < 8; i++) {
            Pixels folded = (Pixels)((lanes->folded[first + i][0] & 0xffff) | lanes->folded[first + i][1] << 16);
            *last += folded >> 1 ^ -(folded & 1);
            rows[i] = *last << 8 | *last >> 8;
        }
        UNROLLED for (int round = 0; round < 3; round++) { /* transposes each 8 x 8 */
            UNROLLED for (int i = 0; i < 4; i++) {
                zipped[2 * i] = ZIP_LOW(rows[i], rows[i + 4]);
                zipped[2 * i + 1] = ZIP_HIGH(rows[i], rows[i + 4]);
            }
            UNROLLED for (int i = 0; i < 8; i++) rows[i] = zipped[i];
        }
        UNROLLED for (int lane = 0; lane < RICE_LANES; lane++)
            memcpy(sums[lane] + first, (const uint8_t *)&rows[lane % 8] + lane / 8 * 16, 16);
    }
    for (int lane = 0; lane < RICE_LANES; lane++) memcpy(outs[lane] + 2 * column, sums[lane], 2 * count);
}

/* Decodes the bytes `starts[lane]` to `stops[lane]` of `data` into `pixels` big-endian values at `outs[lane]`, and says
   in `faults[lane]` whether they can be believed. Lanes may repeat a tile. `data` has less than 128 MiB. */
static void decode_tiles(const uint8_t *data, const size_t *starts, const size_t *stops, uint8_t *const *outs,
                         size_t pixels, int *faults) {
    Lanes lanes = {.faults = faults};
    Pixels last = {0};
    for (int lane = 0; lane < RICE_LANES; lane++) {
        lanes.bits[lane % 2][lane / 2] = 8 * starts[lane] + 16;
        lanes.ends[lane % 2][lane / 2] = 8 * stops[lane];
        last[lane] = window_at(data, 8 * starts[lane]) >> 48;
        faults[lane] = RICE_SOUND;
    }
    for (size_t column = 0; column < pixels; column += BLOCK_PIXELS) {
        size_t left = pixels - column;
        take_block(data, &lanes, left < BLOCK_PIXELS ? left : BLOCK_PIXELS);
        if (left >= BLOCK_PIXELS) write_block(&lanes, &last, outs, column, BLOCK_PIXELS);
        else write_block(&lanes, &last, outs, column, left);
    }
    for (int lane = 0; lane < RICE_LANES; lane++) {
        uint32_t bit = lanes.bits[lane % 2][lane / 2], end = 8 * stops[lane];
        /* The last byte is filled with zeros, and the first pixel does not differ from itself. */
        if (bit > end) faults[lane] = RICE_TOO_SHORT;
        else if (end - bit >= 8) faults[lane] = RICE_TOO_LONG;
        else if (bit < end && window_at(data, bit) >> (64 - (end - bit))) faults[lane] = RICE_INVALID;
        else if (memcmp(outs[lane], data + starts[lane], 2)) faults[lane] = RICE_INVALID;
    }
}
