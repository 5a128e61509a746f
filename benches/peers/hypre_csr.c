/* CG with one BoomerAMG cycle, on matrices that sections/rock.py writes. One thread; times are processor seconds.
 *
 *   hypre_csr SYSTEM AMG_MATRIX STRENGTH AGGRESSIVE_LEVELS
 *
 * The cycle is built from AMG_MATRIX, which may be another matrix of the same size as SYSTEM's.
 */
#include <HYPRE.h>
#include <HYPRE_parcsr_ls.h>
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "_hypre_parcsr_mv.h"

typedef struct {
    int n;
    HYPRE_ParCSRMatrix matrix;
    double *rhs;
} System;

static void *take(FILE *file, size_t size, size_t count) {
    void *values = malloc(size * count);
    if (fread(values, size, count, file) != count) exit(fprintf(stderr, "short file\n"));
    return values;
}

static System load(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file) exit(fprintf(stderr, "cannot open %s\n", path));
    int *head = take(file, sizeof(int), 2), n = head[0];
    int *lengths = take(file, sizeof(int), n), *columns = take(file, sizeof(int), head[1]), *rows = malloc(n * sizeof(int));
    double *values = take(file, sizeof(double), head[1]);
    System system = {n, NULL, take(file, sizeof(double), n)};
    for (int i = 0; i < n; i++) rows[i] = i;
    HYPRE_IJMatrix ij;
    HYPRE_IJMatrixCreate(MPI_COMM_SELF, 0, n - 1, 0, n - 1, &ij);
    HYPRE_IJMatrixSetObjectType(ij, HYPRE_PARCSR);
    HYPRE_IJMatrixSetRowSizes(ij, lengths);
    HYPRE_IJMatrixInitialize(ij);
    HYPRE_IJMatrixSetValues(ij, n, lengths, rows, columns, values);
    HYPRE_IJMatrixAssemble(ij);
    HYPRE_IJMatrixGetObject(ij, (void **)&system.matrix);
    free(columns), free(values), fclose(file);
    return system;
}

static HYPRE_ParVector vector(int n, const double *values) {
    HYPRE_IJVector ij;
    HYPRE_ParVector made;
    HYPRE_IJVectorCreate(MPI_COMM_SELF, 0, n - 1, &ij);
    HYPRE_IJVectorSetObjectType(ij, HYPRE_PARCSR);
    HYPRE_IJVectorInitialize(ij);
    if (values) HYPRE_IJVectorSetValues(ij, n, NULL, values);
    HYPRE_IJVectorAssemble(ij);
    HYPRE_IJVectorGetObject(ij, (void **)&made);
    return made;
}

static double now(void) { return (double)clock() / CLOCKS_PER_SEC; }

int main(int argc, char **argv) {
    if (argc != 5) return fprintf(stderr, "usage: hypre_csr SYSTEM AMG_MATRIX STRENGTH AGGRESSIVE_LEVELS\n");
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    System a = load(argv[1]), m = load(argv[2]);
    HYPRE_ParVector x = vector(a.n, NULL), r = vector(a.n, a.rhs), b = vector(a.n, a.rhs);
    HYPRE_ParVector z = vector(a.n, NULL), p = vector(a.n, NULL), q = vector(a.n, NULL);

    double start = now();
    HYPRE_Solver amg;
    HYPRE_BoomerAMGCreate(&amg);
    HYPRE_BoomerAMGSetStrongThreshold(amg, atof(argv[3]));
    HYPRE_BoomerAMGSetAggNumLevels(amg, atoi(argv[4]));
    HYPRE_BoomerAMGSetMaxIter(amg, 1);
    HYPRE_BoomerAMGSetTol(amg, 0);
    HYPRE_BoomerAMGSetup(amg, m.matrix, r, z);
    double ready = now(), norm = sqrt(hypre_ParVectorInnerProd(b, b)), previous = 1, residual = 1;
    int iterations = 0;
    for (; residual > 1e-8 && iterations < 300; iterations++) {
        hypre_ParVectorSetConstantValues(z, 0);
        HYPRE_BoomerAMGSolve(amg, m.matrix, r, z);
        double rz = hypre_ParVectorInnerProd(r, z);
        hypre_ParVectorScale(iterations ? rz / previous : 0, p);
        hypre_ParVectorAxpy(1, z, p);
        hypre_ParCSRMatrixMatvec(1, a.matrix, p, 0, q);
        double step = rz / hypre_ParVectorInnerProd(p, q);
        hypre_ParVectorAxpy(step, p, x);
        hypre_ParVectorAxpy(-step, q, r);
        previous = rz;
        residual = sqrt(hypre_ParVectorInnerProd(r, r)) / norm;
    }
    printf("setup=%g solve=%g iterations=%d residual=%g product=%.12g\n", ready - start, now() - ready, iterations,
           residual, hypre_ParVectorInnerProd(b, x));
    MPI_Finalize();
}
