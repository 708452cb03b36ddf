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
    ints8 whole = __builtin_convertvector(value + splat(32768.5f), ints8) - 32768;
    shorts8 narrow = __builtin_convertvector(whole, shorts8);
    memcpy(target, &narrow, sizeof narrow);
}
