//! The examples that end each command's help. The tests run every one.

pub const RUN: &str = "\
Examples:
  # Run a study; the answers go to results/study/, with report.html
  rungs run study.toml
  # The same at another tolerance, within ten minutes
  rungs run study.toml --set estimator.tolerance=5% --set estimator.max_seconds=600
  # Repeat a run from its result
  rungs run results/study/result.json --out results/again";

pub const SOLVE: &str = "\
Examples:
  # One realisation, written as VTK for ParaView
  rungs solve study.toml
  # Another, on a grid of 16 cells along each axis
  rungs solve study.toml --sample 3 --cells 16";

pub const SAMPLE: &str = "\
Examples:
  # Write results/study/samples.csv
  rungs sample study.toml --samples 500 --cells 8
  # A few samples, with their fields for ParaView
  rungs sample study.toml --samples 3 --cells 8 --fields";

pub const SENSITIVITY: &str = "\
Examples:
  # Which input does the spread come from? The chart is in the report
  rungs sensitivity study.toml --tolerance 0.1";

pub const FIT: &str = "\
Examples:
  # Fit a field to its boreholes, and print the lines to paste
  rungs fit site.toml";

pub const CHECK: &str = "\
Examples:
  # See whether the corrections fall fast enough
  rungs check study.toml --levels 3 --samples 100";

pub const SOLVERS: &str = "\
Examples:
  # Time the solvers on three grids
  rungs solvers study.toml --cells 4,8,12";

pub const PLAN: &str = "\
Examples:
  # What would two tolerances cost?
  rungs plan study.toml --tolerance 2%,0.5%
  # What would ten minutes buy?
  rungs plan study.toml --set estimator.max_seconds=600";

pub const REPORT: &str = "\
Examples:
  # Draw results/study/report.html again
  rungs report results/study
  # Draw the run, though a later command was of a changed study, into another folder
  rungs report results/study/result.json --out hand-in";

pub const INIT: &str = "\
Examples:
  # Write study.toml, of flow through a block of rock
  rungs init
  # Write site/study.toml, of an aquifer
  rungs init aquifer --out site";

pub const SCHEMA: &str = "\
Examples:
  # Save it, then begin a study with the line  #:schema ./rungs.schema.json
  rungs schema > rungs.schema.json";

pub const COMPLETIONS: &str = "\
Examples:
  # For bash: save it, and `source` the file from ~/.bashrc
  rungs completions bash > rungs.bash
  # For zsh: save it in a folder on $fpath
  rungs completions zsh > _rungs";
