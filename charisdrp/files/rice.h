/* Decodes Rice-coded tiles of 16-bit pixels (FITS Standard 4.0, section 10.4.1), trusting none of their bits.

A tile is its first pixel, and then blocks of 32 differences from the pixel before, folded to be positive. A block opens
with a selector of 4 bits: 0 if all differences are 0, 15 if they follow as they are, and else 1 + `split`. Then each
is coded as `difference >> split` zeros, a one, and its lowest `split` bits.

Finding where a code ends is serial, so four tiles are taken in turns to keep the CPU busy, and all arithmetic is left
to a pass over vectors. */
#pragma once
#include <stdint.h>
#include <string.h>
#ifdef __LZCNT__
#include <immintrin.h>
#endif

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "charisdrp needs a little-endian CPU"
#endif

enum {
    RICE_LANES = 4,
    RICE_BLOCK = 32,
    RICE_SLACK_BYTES = 128, /* that must be readable after a tile: a block can take 65 bytes before it is checked */
};
enum { RICE_SOUND, RICE_TOO_SHORT, RICE_TOO_LONG, RICE_INVALID };
enum { ALL_ZERO = 0, VERBATIM = 15 };

typedef uint16_t words8 __attribute__((vector_size(16)));
typedef uint8_t bytes16 __attribute__((vector_size(16)));
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (__typeof__(a)){__VA_ARGS__})
#endif
#define INLINE static inline __attribute__((always_inline))

/* The codes of one block. `tails` are the 16 bits from each code's one onward. */
typedef struct {
    uint16_t zeros[RICE_BLOCK], tails[RICE_BLOCK];
    unsigned selector;
} Codes;

/* At least 57 bits from `bit` on, followed by a one that marks their end. */
INLINE uint64_t window_at(const uint8_t *data, size_t bit) {
    uint64_t word;
    memcpy(&word, data + bit / 8, sizeof word);
    return (__builtin_bswap64(word) | 1) << bit % 8;
}

INLINE uint64_t leading_zeros(uint64_t window) {
#ifdef __LZCNT__
    return _lzcnt_u64(window);
#else
    return __builtin_clzll(window | 1);
#endif
}

/* Codes of any length. Returns the bit after them, or one past `end` if they do not fit. */
static __attribute__((noinline, cold)) size_t take_codes(const uint8_t *data, size_t bit, size_t end, Codes *codes,
                                                         int first, int count) {
    for (int i = first; i < first + count; i++) {
        size_t start = bit, run;
        do {
            if (bit >= end) return end + 1;
            run = leading_zeros(window_at(data, bit));
            bit += run < 48 ? run : 48;
        } while (run >= 48);
        if (bit - start > UINT16_MAX) return end + 1;
        codes->zeros[i] = bit - start;
        codes->tails[i] = window_at(data, bit) >> 48;
        bit += codes->selector;
    }
    return bit;
}

/* Four codes, which nearly always fit one window. */
INLINE size_t take_four(const uint8_t *data, size_t bit, const size_t *end, Codes *codes, unsigned selector, int first) {
    uint64_t window = window_at(data, bit);
    for (int i = first; i < first + 4; i++) {
        uint64_t zeros = leading_zeros(window);
        window <<= zeros & 63;
        codes->zeros[i] = zeros;
        codes->tails[i] = window >> 48;
        window <<= selector;
    }
    if (__builtin_expect(!window, 0)) return take_codes(data, bit, *end, codes, first, 4);
    return (bit & ~(size_t)7) + __builtin_ctzll(window);
}

/* A block of any kind and length. Differences that are not coded go into `zeros` whole, as if split at bit 0. */
static size_t take_block(const uint8_t *data, size_t bit, size_t end, Codes *codes, int count) {
    memset(codes->zeros, 0, sizeof codes->zeros);
    memset(codes->tails, 0, sizeof codes->tails);
    if (codes->selector == ALL_ZERO || codes->selector == VERBATIM) {
        if (codes->selector == VERBATIM)
            for (int i = 0; i < count; i++, bit += 16) codes->zeros[i] = window_at(data, bit) >> 48;
        codes->selector = 1;
        return bit;
    }
    int i = 0;
    for (; i + 4 <= count; i += 4) bit = take_four(data, bit, &end, codes, codes->selector, i);
    return take_codes(data, bit, end, codes, i, count - i);
}

/* Writes a block's pixels big-endian. `last` has the pixel before in each lane; `excess` gathers bits past the 16th. */
INLINE void sum_block(const Codes *codes, words8 *last, words8 *excess, uint8_t *out) {
    const words8 none = {0};
    int split = codes->selector - 1;
    words8 all_zeros = none, before = *last;
    for (int i = 0; i < RICE_BLOCK; i += 8) {
        words8 zeros, tails;
        memcpy(&zeros, codes->zeros + i, sizeof zeros);
        memcpy(&tails, codes->tails + i, sizeof tails);
        all_zeros |= zeros;
        words8 folded = zeros << split | (tails & 0x7fff) >> (15 - split);
        words8 sums = folded >> 1 ^ -(folded & 1);
        sums += SHUFFLE(none, sums, 7, 8, 9, 10, 11, 12, 13, 14);
        sums += SHUFFLE(none, sums, 6, 7, 8, 9, 10, 11, 12, 13);
        sums += SHUFFLE(none, sums, 4, 5, 6, 7, 8, 9, 10, 11);
        sums += before;
        before = SHUFFLE(sums, sums, 7, 7, 7, 7, 7, 7, 7, 7);
        words8 swapped = sums << 8 | sums >> 8;
        memcpy(out + 2 * i, &swapped, sizeof swapped);
    }
    *last = before;
    *excess |= all_zeros >> 1 >> (15 - split);
}

static int judge_tile(const uint8_t *data, size_t start, size_t bit, size_t end, words8 excess, const uint8_t *out) {
    if (bit > end) return RICE_TOO_SHORT;
    if (end - bit >= 8) return RICE_TOO_LONG;
    int padding = bit % 8 ? data[bit / 8] & 0xff >> bit % 8 : 0;
    int first_difference = memcmp(out, data + start, 2);
    return padding || first_difference || memcmp(&excess, &(words8){0}, sizeof excess) ? RICE_INVALID : RICE_SOUND;
}

/* Decodes the bytes `starts[lane]` to `stops[lane]` of `data` into `pixels` big-endian values at `outs[lane]`, and says
   in `faults[lane]` whether they can be believed. Lanes may repeat a tile. */
static void decode_tiles(const uint8_t *data, const size_t *starts, const size_t *stops, uint8_t *const *outs,
                         size_t pixels, int *faults) {
    size_t bits[RICE_LANES], ends[RICE_LANES];
    words8 last[RICE_LANES], excess[RICE_LANES] = {{0}};
    Codes codes[RICE_LANES];
    for (int lane = 0; lane < RICE_LANES; lane++) {
        bits[lane] = 8 * starts[lane] + 16;
        ends[lane] = 8 * stops[lane];
        last[lane] = (words8){0} + (uint16_t)(window_at(data, 8 * starts[lane]) >> 48);
    }
    for (size_t done = 0; done < pixels; done += RICE_BLOCK) {
        int count = pixels - done < RICE_BLOCK ? pixels - done : RICE_BLOCK, usual = count == RICE_BLOCK;
        unsigned selectors[RICE_LANES];
#pragma GCC unroll 4
        for (int lane = 0; lane < RICE_LANES; lane++) {
            if (bits[lane] > ends[lane]) bits[lane] = ends[lane] + 1; /* a lane that has overrun gets no further */
            codes[lane].selector = selectors[lane] = window_at(data, bits[lane]) >> 60;
            bits[lane] += 4;
            usual &= selectors[lane] != ALL_ZERO && selectors[lane] != VERBATIM;
        }
        if (usual) {
#pragma GCC unroll 8
            for (int i = 0; i < RICE_BLOCK; i += 4)
#pragma GCC unroll 4
                for (int lane = 0; lane < RICE_LANES; lane++)
                    bits[lane] = take_four(data, bits[lane], ends + lane, codes + lane, selectors[lane], i);
        } else {
#pragma GCC unroll 4
            for (int lane = 0; lane < RICE_LANES; lane++)
                bits[lane] = take_block(data, bits[lane], ends[lane], codes + lane, count);
        }
        for (int lane = 0; lane < RICE_LANES; lane++) {
            uint8_t partial[2 * RICE_BLOCK], *out = outs[lane] + 2 * done;
            sum_block(codes + lane, last + lane, excess + lane, count == RICE_BLOCK ? out : partial);
            if (count < RICE_BLOCK) memcpy(out, partial, 2 * count);
        }
    }
#pragma GCC unroll 4
    for (int lane = 0; lane < RICE_LANES; lane++)
        faults[lane] = judge_tile(data, starts[lane], bits[lane], ends[lane], excess[lane], outs[lane]);
}
