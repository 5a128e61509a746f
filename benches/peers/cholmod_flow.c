/* Times CHOLMOD's numeric factorisation and solve. The ordering (METIS nested dissection or AMD, whichever CHOLMOD finds
 * better) and the symbolic analysis would be shared by all samples, so they are not timed.
 *
 * Usage: cholmod_flow MATRIX.mtx RIGHT_SIDE.mtx    Prints the fastest of three repeats, and b . x.
 */
#include <cholmod.h>
#include <math.h>
#include <stdio.h>
#include <time.h>

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

int main(int argc, char **argv) {
    FILE *matrix_file = argc == 3 ? fopen(argv[1], "r") : NULL, *side_file = argc == 3 ? fopen(argv[2], "r") : NULL;
    if (!matrix_file || !side_file) return fputs("usage: cholmod_flow MATRIX.mtx RIGHT_SIDE.mtx\n", stderr), 2;
    cholmod_common common;
    cholmod_start(&common);
    common.nmethods = 4;
    cholmod_sparse *matrix = cholmod_read_sparse(matrix_file, &common);
    cholmod_dense *b = cholmod_read_dense(side_file, &common);
    cholmod_factor *factor = cholmod_analyze(matrix, &common);
    if (!b || !factor) return 1;
    double best = INFINITY, product = 0;
    for (int repeat = 0; repeat < 3; repeat++) {
        double start = now();
        cholmod_factorize(matrix, factor, &common);
        cholmod_dense *x = cholmod_solve(CHOLMOD_A, factor, b, &common);
        best = fmin(best, now() - start);
        product = 0;
        for (size_t i = 0; i < b->nrow; i++) product += ((double *)b->x)[i] * ((double *)x->x)[i];
        cholmod_free_dense(&x, &common);
    }
    printf("total=%.3e product=%.15e\n", best, product);
    return 0;
}
