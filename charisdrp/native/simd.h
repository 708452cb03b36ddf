/* Eight floats as one value, through the vector extensions of GCC and Clang: AVX2, SSE2 or NEON alike. */
#pragma once
#include <stdint.h>
#include <string.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

typedef float floats8 __attribute__((vector_size(32)));
typedef int32_t ints8 __attribute__((vector_size(32)));
typedef int16_t shorts8 __attribute__((vector_size(16)));

static inline floats8 splat(float value) { return (floats8){value, value, value, value, value, value, value, value}; }

static inline floats8 load(const float *source) {
    floats8 value;
    memcpy(&value, source, sizeof value);
    return value;
}

static inline void store(float *target, floats8 value) { memcpy(target, &value, sizeof value); }

static inline float total(floats8 v) { return ((v[0] + v[4]) + (v[1] + v[5])) + ((v[2] + v[6]) + (v[3] + v[7])); }

static inline floats8 load_shorts(const int16_t *source) {
    shorts8 value;
    memcpy(&value, source, sizeof value);
#ifdef __AVX2__ /* GCC widens in two halves unless told */
    return _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32((__m128i)value));
#else
    return __builtin_convertvector(__builtin_convertvector(value, ints8), floats8);
#endif
}

/* Rounds to nearest. The values must fit 16 bits. */
static inline void store_shorts(int16_t *target, floats8 value) {
#ifdef __AVX2__
    __m256i whole = _mm256_cvtps_epi32(value);
    __m128i narrow = _mm_packs_epi32(_mm256_castsi256_si128(whole), _mm256_extracti128_si256(whole, 1));
#else
    ints8 whole = __builtin_convertvector(value + splat(32768.5f), ints8) - 32768;
    shorts8 narrow = __builtin_convertvector(whole, shorts8);
#endif
    memcpy(target, &narrow, sizeof narrow);
}

/* Unsigned 16-bit integers as FITS stores them: big-endian, less 32768. */
static inline floats8 load_fits_unsigned(const uint16_t *source) {
    typedef uint16_t words8 __attribute__((vector_size(16)));
    words8 value;
    memcpy(&value, source, sizeof value);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    value = value << 8 | value >> 8;
#endif
    return load_shorts((const int16_t *)memcpy((int16_t[8]){0}, &value, sizeof value)) + splat(32768);
}

/* Comparisons, lane by lane. All are false for NaN. */
#ifdef __AVX2__
static inline floats8 if_above(floats8 a, floats8 b, floats8 then, floats8 otherwise) {
    return _mm256_blendv_ps(otherwise, then, _mm256_cmp_ps(a, b, _CMP_GT_OQ));
}
static inline int any_above(floats8 a, floats8 b) { return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GT_OQ)); }
static inline floats8 larger(floats8 a, floats8 b) { return _mm256_max_ps(a, b); }
static inline floats8 smaller(floats8 a, floats8 b) { return _mm256_min_ps(a, b); }
#else
/* In halves, since GCC compares vectors wider than the CPU's one number at a time. */
typedef union {
    floats8 whole;
    float __attribute__((vector_size(16))) half[2];
    int32_t __attribute__((vector_size(16))) bits[2];
} halves8;

static inline floats8 if_above(floats8 a, floats8 b, floats8 then, floats8 otherwise) {
    halves8 left = {a}, right = {b}, chosen = {then}, other = {otherwise};
    for (int i = 0; i < 2; i++)
        chosen.bits[i] = other.bits[i] ^ ((chosen.bits[i] ^ other.bits[i]) & (left.half[i] > right.half[i]));
    return chosen.whole;
}
static inline int any_above(floats8 a, floats8 b) { return total(if_above(a, b, splat(1), splat(0))) > 0; }
static inline floats8 larger(floats8 a, floats8 b) { return if_above(a, b, a, b); }
static inline floats8 smaller(floats8 a, floats8 b) { return if_above(b, a, a, b); }
#endif

/* out[0:64] = the sum over terms of weights[term] * sources[term][offset:offset + 64], held in registers throughout. */
static inline void weighted_sum64(const float *const *sources, const float *weights, size_t terms, size_t offset,
                                  float *out) {
    floats8 sums[8] = {0};
    for (size_t term = 0; term < terms; term++)
        for (int i = 0; i < 8; i++) sums[i] += splat(weights[term]) * load(sources[term] + offset + 8 * i);
    for (int i = 0; i < 8; i++) store(out + 8 * i, sums[i]);
}

static inline void prefetch(const void *start, size_t bytes) {
    for (size_t offset = 0; offset < bytes; offset += 64) __builtin_prefetch((const char *)start + offset);
}
