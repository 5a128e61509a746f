//! Multigrid and direct solvers for many small diffusion problems at once.
