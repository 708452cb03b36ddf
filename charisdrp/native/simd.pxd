from libc.stdint cimport int16_t, uint16_t


cdef extern from "simd.h" nogil:
    # Declared as a float so that Cython allows arithmetic on it; never mix it with scalars, use splat.
    ctypedef float floats8
    floats8 splat(float value)
    floats8 load(const float *source)
    void store(float *target, floats8 value)
    float total(floats8 value)
    floats8 load_shorts(const int16_t *source)
    void store_shorts(int16_t *target, floats8 value)
    floats8 load_fits_unsigned(const uint16_t *source)
    floats8 if_above(floats8 a, floats8 b, floats8 then, floats8 otherwise)
    bint any_above(floats8 a, floats8 b)
    floats8 larger(floats8 a, floats8 b)
    floats8 smaller(floats8 a, floats8 b)
    void weighted_sum64(const float **sources, const float *weights, size_t terms, size_t offset, float *out)
    void prefetch(const void *start, size_t bytes)
