//! VTK output and data files for Rungs.
