cdef extern from *:
    """
    #if defined(__x86_64__)
    #define HAS __builtin_cpu_supports
    /* Not every compiler can ask for LZCNT, which came no later than BMI2. */
    #define cpu_has_avx2() (HAS("avx2") && HAS("fma") && HAS("bmi") && HAS("bmi2"))
    #else
    #define cpu_has_avx2() 0
    #endif
    """
    bint cpu_has_avx2()


def has_avx2():
    return cpu_has_avx2()
