/* Times hypre on a flow along x: a new matrix, a new set-up, and CG from zero to a residual of 1e-8 (2-norm).
 *
 * Usage: hypre_flow FILE pfmg|amg SECONDS NX NY NZ CX CY CZ OPTION OPTION
 *
 * FILE starts with one medium (doubles, x fastest). NZ is 0 for a plane grid. A cell's conductance along an axis is its
 * value times CX, CY or CZ. The options of pfmg are whether to skip relaxations and whether to tell it that the cells are
 * cubes; those of amg are the aggressive levels and the strength threshold in per cent.
 *
 * Prints the fastest repeat: loading, set-up, solve and release, but not this driver's own assembly.
 */
#include <HYPRE.h>
#include <HYPRE_krylov.h>
#include <HYPRE_parcsr_ls.h>
#include <HYPRE_struct_ls.h>
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COMM MPI_COMM_SELF
#define TOLERANCE 1e-8
#define MAX_ITERATIONS 2000

/* The free nodes, x fastest. Stencil entry e = (dx + 1) + 3 (dy + 1) + 9 (dz + 1), without the last term in a plane. */
typedef struct { int dim, shape[3], rows, points; double *stencil, *rhs, *u, inlet; } System;
typedef struct { double seconds; HYPRE_Int iterations; } Timing;

static int column_of(const System *s, int row, int e) {
    return row + e % 3 - 1 + s->shape[0] * (e / 3 % 3 - 1 + (s->dim == 3 ? s->shape[1] * (e / 9 - 1) : 0));
}

static System assemble(const double *medium, const int n[3], const double conductance[3]) {
    int dim = n[2] ? 3 : 2, corners = 1 << dim, points = dim == 3 ? 27 : 9, rows = (n[0] - 1) * (n[1] + 1) * (n[2] + 1);
    System s = {dim, {n[0] - 1, n[1] + 1, n[2] + 1}, rows, points, calloc(rows, points * sizeof(double)),
                calloc(rows, sizeof(double)), calloc(rows, sizeof(double)), 0};
    double element[8] = {0};
    for (int apart = 0; apart < corners; apart++) {
        for (int axis = 0; axis < dim; axis++) {
            double entry = conductance[axis];
            for (int a = 0; a < dim; a++) entry *= apart >> a & 1 ? (a == axis ? -1 : 1.0 / 6) : (a == axis ? 1 : 1.0 / 3);
            element[apart] += entry;
        }
        if (fabs(element[apart]) < 1e-12 * element[0]) element[apart] = 0;
    }
    for (int cell = 0; cell < n[0] * n[1] * (n[2] ? n[2] : 1); cell++) {
        int x = cell % n[0], y = cell / n[0] % n[1], z = cell / n[0] / n[1];
        if (x == 0) s.inlet += medium[cell] * conductance[0];
        for (int p = 0; p < corners; p++) {
            int px = p & 1, py = p >> 1 & 1, pz = p >> 2;
            if (x + px == 0 || x + px == n[0]) continue;
            size_t row = x + px - 1 + s.shape[0] * (y + py + s.shape[1] * (z + pz));
            for (int q = 0; q < corners; q++) {
                int qx = q & 1, e = points / 2 + qx - px + 3 * ((q >> 1 & 1) - py) + 9 * ((q >> 2) - pz);
                if (x + qx == 0) s.rhs[row] -= medium[cell] * element[p ^ q];
                else if (x + qx < n[0]) s.stencil[points * row + e] += medium[cell] * element[p ^ q];
            }
        }
    }
    return s;
}

/* On cubes the entries towards the six face neighbours are exactly 0. PFMG 2.x reads a 0 there as a boundary and drops
 * the interpolation weight, so it loses its coarse grids. A negligible nonzero restores them. */
static void nudge_faces(System *s) {
    for (int row = 0; row < s->rows; row++) {
        int at[3] = {row % s->shape[0], row / s->shape[0] % s->shape[1], row / s->shape[0] / s->shape[1]};
        double *centre = s->stencil + (size_t)s->points * row + s->points / 2;
        for (int a = 0, step = 1; a < s->dim; a++, step *= 3) {
            if (at[a] > 0 && centre[-step] == 0) centre[-step] = -1e-30;
            if (at[a] < s->shape[a] - 1 && centre[step] == 0) centre[step] = -1e-30;
        }
    }
}

/* Symmetric storage, and a V(1,1) cycle of weighted Jacobi. */
static Timing run_pfmg(System *s, int skip, int cubes) {
    int count = s->points / 2 + 1;
    HYPRE_Int low[3] = {1, 0, 0}, high[3] = {s->shape[0], s->shape[1] - 1, s->shape[2] - 1}, entries[27];
    HYPRE_StructGrid grid;
    HYPRE_StructStencil stencil;
    HYPRE_StructMatrix matrix;
    HYPRE_StructVector b, u;
    HYPRE_StructSolver cg, mg;
    Timing t;
    double *values = malloc(sizeof(double) * count * s->rows);
    for (size_t row = 0; row < (size_t)s->rows; row++)
        memcpy(values + count * row, s->stencil + s->points * row, count * sizeof(double));

    double start = MPI_Wtime();
    HYPRE_StructGridCreate(COMM, s->dim, &grid);
    HYPRE_StructGridSetExtents(grid, low, high);
    HYPRE_StructGridAssemble(grid);
    HYPRE_StructStencilCreate(s->dim, count, &stencil);
    for (int e = 0; e < count; e++) {
        entries[e] = e;
        HYPRE_StructStencilSetElement(stencil, e, (HYPRE_Int[]){e % 3 - 1, e / 3 % 3 - 1, e / 9 - 1});
    }
    HYPRE_StructMatrixCreate(COMM, grid, stencil, &matrix);
    HYPRE_StructMatrixSetSymmetric(matrix, 1);
    HYPRE_StructMatrixInitialize(matrix);
    HYPRE_StructMatrixSetBoxValues(matrix, low, high, count, entries, values);
    HYPRE_StructMatrixAssemble(matrix);
    HYPRE_StructVectorCreate(COMM, grid, &b);
    HYPRE_StructVectorCreate(COMM, grid, &u);
    HYPRE_StructVectorInitialize(b);
    HYPRE_StructVectorInitialize(u);
    HYPRE_StructVectorSetBoxValues(b, low, high, s->rhs);
    HYPRE_StructVectorAssemble(b);
    HYPRE_StructVectorAssemble(u);

    HYPRE_StructPCGCreate(COMM, &cg);
    HYPRE_StructPCGSetTol(cg, TOLERANCE);
    HYPRE_StructPCGSetTwoNorm(cg, 1);
    HYPRE_StructPCGSetMaxIter(cg, MAX_ITERATIONS);
    HYPRE_StructPFMGCreate(COMM, &mg);
    HYPRE_StructPFMGSetMaxIter(mg, 1);
    HYPRE_StructPFMGSetTol(mg, 0);
    HYPRE_StructPFMGSetZeroGuess(mg);
    HYPRE_StructPFMGSetRelaxType(mg, 1);
    if (cubes) HYPRE_StructPFMGSetDxyz(mg, (double[]){1, 1, 1});
    HYPRE_StructPFMGSetSkipRelax(mg, skip);
    HYPRE_StructPFMGSetNumPreRelax(mg, 1);
    HYPRE_StructPFMGSetNumPostRelax(mg, 1);
    HYPRE_StructPCGSetPrecond(cg, HYPRE_StructPFMGSolve, HYPRE_StructPFMGSetup, mg);
    HYPRE_StructPCGSetup(cg, matrix, b, u);
    HYPRE_StructPCGSolve(cg, matrix, b, u);

    HYPRE_StructPCGGetNumIterations(cg, &t.iterations);
    HYPRE_StructVectorGetBoxValues(u, low, high, s->u);
    HYPRE_StructPFMGDestroy(mg);
    HYPRE_StructPCGDestroy(cg);
    HYPRE_StructVectorDestroy(u);
    HYPRE_StructVectorDestroy(b);
    HYPRE_StructMatrixDestroy(matrix);
    HYPRE_StructStencilDestroy(stencil);
    HYPRE_StructGridDestroy(grid);
    t.seconds = MPI_Wtime() - start;
    free(values);
    return t;
}

static HYPRE_ParVector ij_vector(HYPRE_IJVector *ij, int rows, const HYPRE_BigInt *ids, const double *values) {
    void *vector;
    HYPRE_IJVectorCreate(COMM, 0, rows - 1, ij);
    HYPRE_IJVectorSetObjectType(*ij, HYPRE_PARCSR);
    HYPRE_IJVectorInitialize(*ij);
    HYPRE_IJVectorSetValues(*ij, rows, ids, values);
    HYPRE_IJVectorAssemble(*ij);
    HYPRE_IJVectorGetObject(*ij, &vector);
    return vector;
}

/* Exact zeros are not stored. */
static Timing run_amg(System *s, int aggressive, double strength) {
    int rows = s->rows, stored = 0;
    HYPRE_Int *sizes = calloc(rows, sizeof *sizes), *none = calloc(rows, sizeof *none);
    HYPRE_BigInt *ids = malloc(sizeof *ids * rows), *columns = malloc(sizeof *columns * s->points * rows);
    double *values = malloc(sizeof(double) * s->points * rows);
    for (int row = 0; row < rows; row++) {
        ids[row] = row;
        s->u[row] = 0;
        for (int e = 0; e < s->points; e++) {
            double value = s->stencil[(size_t)s->points * row + e];
            if (value == 0) continue;
            columns[stored] = column_of(s, row, e);
            values[stored++] = value;
            sizes[row]++;
        }
    }
    HYPRE_IJMatrix ij;
    HYPRE_IJVector ij_b, ij_u;
    HYPRE_Solver cg, amg;
    void *matrix;
    Timing t;

    double start = MPI_Wtime();
    HYPRE_IJMatrixCreate(COMM, 0, rows - 1, 0, rows - 1, &ij);
    HYPRE_IJMatrixSetObjectType(ij, HYPRE_PARCSR);
    HYPRE_IJMatrixSetDiagOffdSizes(ij, sizes, none);
    HYPRE_IJMatrixInitialize(ij);
    HYPRE_IJMatrixSetValues(ij, rows, sizes, ids, columns, values);
    HYPRE_IJMatrixAssemble(ij);
    HYPRE_IJMatrixGetObject(ij, &matrix);
    HYPRE_ParVector b = ij_vector(&ij_b, rows, ids, s->rhs), u = ij_vector(&ij_u, rows, ids, s->u);

    HYPRE_BoomerAMGCreate(&amg);
    HYPRE_BoomerAMGSetMaxIter(amg, 1);
    HYPRE_BoomerAMGSetTol(amg, 0);
    HYPRE_BoomerAMGSetAggNumLevels(amg, aggressive);
    HYPRE_BoomerAMGSetStrongThreshold(amg, strength);
    HYPRE_ParCSRPCGCreate(COMM, &cg);
    HYPRE_ParCSRPCGSetTol(cg, TOLERANCE);
    HYPRE_ParCSRPCGSetTwoNorm(cg, 1);
    HYPRE_ParCSRPCGSetMaxIter(cg, MAX_ITERATIONS);
    HYPRE_ParCSRPCGSetPrecond(cg, HYPRE_BoomerAMGSolve, HYPRE_BoomerAMGSetup, amg);
    HYPRE_ParCSRPCGSetup(cg, matrix, b, u);
    HYPRE_ParCSRPCGSolve(cg, matrix, b, u);

    HYPRE_ParCSRPCGGetNumIterations(cg, &t.iterations);
    HYPRE_IJVectorGetValues(ij_u, rows, ids, s->u);
    HYPRE_BoomerAMGDestroy(amg);
    HYPRE_ParCSRPCGDestroy(cg);
    HYPRE_IJVectorDestroy(ij_u);
    HYPRE_IJVectorDestroy(ij_b);
    HYPRE_IJMatrixDestroy(ij);
    t.seconds = MPI_Wtime() - start;
    free(sizes), free(none), free(ids), free(columns), free(values);
    return t;
}

/* The true relative residual and the outflow, both computed without hypre. */
static void report(const System *s, Timing t) {
    double rr = 0, bb = 0, bu = 0;
    for (int row = 0; row < s->rows; row++) {
        const double *stencil = s->stencil + (size_t)s->points * row;
        double r = s->rhs[row];
        for (int e = 0; e < s->points; e++)
            if (stencil[e] != 0) r -= stencil[e] * s->u[column_of(s, row, e)];
        rr += r * r, bb += s->rhs[row] * s->rhs[row], bu += s->rhs[row] * s->u[row];
    }
    printf("total=%.3e iterations=%d residual=%.1e outflow=%.9e\n", t.seconds, (int)t.iterations, sqrt(rr / bb), s->inlet - bu);
}

int main(int argc, char **argv) {
    if (argc != 12) return fputs("usage: hypre_flow FILE pfmg|amg SECONDS NX NY NZ CX CY CZ OPTION OPTION\n", stderr), 2;
    int n[3] = {atoi(argv[4]), atoi(argv[5]), atoi(argv[6])}, pfmg = !strcmp(argv[2], "pfmg");
    size_t cells = (size_t)n[0] * n[1] * (n[2] ? n[2] : 1);
    double *medium = malloc(sizeof(double) * cells);
    FILE *file = fopen(argv[1], "rb");
    if (!file || fread(medium, sizeof(double), cells, file) != cells) return fprintf(stderr, "cannot read %s\n", argv[1]), 1;
    fclose(file);
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    System s = assemble(medium, n, (double[]){atof(argv[7]), atof(argv[8]), atof(argv[9])});
    if (pfmg) nudge_faces(&s);
    Timing best = {INFINITY, 0};
    double start = MPI_Wtime();
    for (int repeat = 0; repeat < 3 || MPI_Wtime() - start < atof(argv[3]); repeat++) {
        Timing t = pfmg ? run_pfmg(&s, atoi(argv[10]), atoi(argv[11])) : run_amg(&s, atoi(argv[10]), atoi(argv[11]) / 100.0);
        if (t.seconds < best.seconds) best = t;
    }
    report(&s, best);
    HYPRE_Finalize();
    return MPI_Finalize();
}
