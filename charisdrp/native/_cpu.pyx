cdef extern from *:
    """
    #if defined(__x86_64__)
    #define cpu_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define cpu_has_avx2() 0
    #endif
    """
    bint cpu_has_avx2()


def has_avx2():
    return cpu_has_avx2()
