//! Multilevel Monte Carlo estimators for any model.
