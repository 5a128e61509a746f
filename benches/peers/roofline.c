/* One core's limits: multiply-adds a nanosecond in either precision, and bytes a nanosecond from each level of memory.
 *
 * Usage: roofline KIB...    (the working sets of the triad a = b + 3 c, which counts 24 bytes an element)
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { REPEATS = 7, CHAINS = 12, ROUNDS = 5000000 };

/* As wide as the registers: wider chains would not fit in them. */
#if defined(__AVX512F__)
enum { VECTOR_BYTES = 64 };
#elif defined(__AVX__)
enum { VECTOR_BYTES = 32 };
#else
enum { VECTOR_BYTES = 16 };
#endif

static double nanoseconds(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return 1e9 * t.tv_sec + t.tv_nsec;
}

__attribute__((noipa)) static void triad(double *restrict a, const double *b, const double *c, size_t n) {
    for (size_t i = 0; i < n; i++) a[i] = b[i] + 3 * c[i];
}

static double bandwidth(size_t kib) {
    size_t n = kib * 1024 / 24 / 8 * 8, passes = 1 + (1 << 24) / n;
    double *a = aligned_alloc(64, 24 * n), best = INFINITY;
    if (!a) abort();
    for (size_t i = 0; i < 3 * n; i++) a[i] = 1;
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        double start = nanoseconds();
        for (size_t pass = 0; pass < passes; pass++) triad(a, a + n, a + 2 * n, n);
        best = fmin(best, nanoseconds() - start);
    }
    free(a);
    return 24.0 * n * passes / best;
}

/* Independent chains of x = x * m + c, enough of them to hide the latency. */
#define PEAK(TYPE)                                                                          \
    static double peak_##TYPE(void) {                                                       \
        typedef TYPE Vector __attribute__((vector_size(VECTOR_BYTES)));                     \
        volatile TYPE seed = 0.5;                                                           \
        double best = INFINITY;                                                             \
        for (int repeat = 0; repeat < REPEATS; repeat++) {                                  \
            double start = nanoseconds();                                                   \
            Vector x[CHAINS], m = (Vector){0} + seed, c = m + 1;                            \
            for (int k = 0; k < CHAINS; k++) x[k] = m + (TYPE)k;                            \
            for (int round = 0; round < ROUNDS; round++)                                    \
                for (int k = 0; k < CHAINS; k++) x[k] = x[k] * m + c;                       \
            for (int k = 0; k < CHAINS; k++) c += x[k];                                     \
            volatile Vector sink __attribute__((unused)) = c;                               \
            best = fmin(best, nanoseconds() - start);                                       \
        }                                                                                   \
        return (double)ROUNDS * CHAINS * VECTOR_BYTES / sizeof(TYPE) / best;                \
    }
PEAK(float)
PEAK(double)

int main(int argc, char **argv) {
    printf("single=%.1f double=%.1f", peak_float(), peak_double());
    for (int i = 1; i < argc; i++) printf(" %s=%.1f", argv[i], bandwidth(atol(argv[i])));
    puts("");
}
