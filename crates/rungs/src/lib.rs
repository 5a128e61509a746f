//! Error bars for elliptic PDEs with uncertain coefficients.
