//! Gaussian random fields on structured grids, coupled across resolutions.
