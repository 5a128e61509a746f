//! A family of problems, and the study and the truth that it makes of a number.

use std::fs;
use std::path::Path;

use super::draw::{Draw, rounded};
use crate::Result;

/// The name of the output that is judged. A study has only one with a tolerance, so that no other's finer grids help
/// it, and so that the runs of a family are independent trials.
pub const ANSWER: &str = "answer";
/// The share of a truth that rounding and quadrature may spoil.
const ROUNDING: f64 = 1e-10;

/// Problems of one kind, each with a known answer.
pub struct Family {
    pub name: &'static str,
    /// Whether its problems are smooth and of moderate contrast, as the theory of the methods assumes.
    pub is_regular: bool,
    /// The least and the greatest tolerance, as shares of the truth or of the [scale](Problem::on_scale).
    pub tolerances: (f64, f64),
    pub draw: fn(&mut Draw) -> Problem,
}

/// Which figure of the answer is judged.
#[derive(Clone, Copy, Default)]
pub enum Judged {
    #[default]
    Value,
    /// The standard deviation, P5, P50 or P95 of its spread, by its place among those.
    Spread(usize),
    /// The first-order or the total index of an input. The tolerance is that of the indices.
    Index { input: &'static str, is_total: bool },
}

/// A model, one output of it, and that output's true value.
pub struct Problem {
    /// The study but for `[outputs]` and `[estimator]`.
    model: String,
    /// The keys of the output.
    output: String,
    /// The keys of an output named `quantity`, which the judged one refers to.
    quantity: Option<String>,
    /// The name and the text of each file that the model reads.
    files: Vec<(&'static str, String)>,
    truth: f64,
    relative_doubt: f64,
    scale: Option<f64>,
    /// The grid whose mean is the truth, if that is not the continuous problem's.
    finest: Option<Vec<usize>>,
    judged: Judged,
}

impl Problem {
    /// The model is lines of TOML, which may be indented. `output` is what stands between an output's braces.
    pub fn new(model: &str, output: impl Into<String>, truth: f64) -> Self {
        let model = model.lines().map(str::trim).filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
        let output = output.into();
        Self {
            model,
            output,
            quantity: None,
            files: Vec::new(),
            truth,
            relative_doubt: ROUNDING,
            scale: None,
            finest: None,
            judged: Judged::Value,
        }
    }

    /// The output is a formula of an SDE's path.
    pub fn formula(model: &str, formula: &str, truth: f64) -> Self {
        Self::new(model, format!("formula = '{formula}'"), truth)
    }

    /// Adds an output named `quantity`, with no tolerance.
    pub fn of_quantity(self, keys: impl Into<String>) -> Self {
        Self { quantity: Some(keys.into()), ..self }
    }

    pub fn with_file(mut self, name: &'static str, text: String) -> Self {
        self.files.push((name, text));
        self
    }

    /// The PDE is solved by finite volumes.
    pub fn by_volumes(self) -> Self {
        let (table, key) =
            (["[pde]\n", "pde = { "].into_iter().find(|it| self.model.contains(it)), "scheme = 'finite_volume'");
        let model = match table {
            Some(table) => {
                self.model.replace(table, &format!("{table}{key}{}", if table.ends_with('\n') { "\n" } else { ", " }))
            }
            None => format!("pde.{key}\n{}", self.model),
        };
        Self { model, ..self }
    }

    /// The truth is the mean on this grid.
    pub fn on_grid(self, cells: Vec<usize>) -> Self {
        Self { finest: Some(cells), ..self }
    }

    /// The truth is that of another figure than the value.
    pub fn judging(self, judged: Judged) -> Self {
        Self { judged, ..self }
    }

    /// The truth is an approximation, which may be off by this share.
    pub fn with_doubt(self, relative_doubt: f64) -> Self {
        Self { relative_doubt, ..self }
    }

    /// The tolerance is absolute and a share of this, since the truth may be near zero.
    pub fn on_scale(self, scale: f64) -> Self {
        Self { scale: Some(scale), ..self }
    }
}

/// A problem as a study that can be run, with a tolerance and a seed.
pub struct DrawnStudy {
    pub text: String,
    pub truth: f64,
    /// How far the truth may be off.
    pub doubt: f64,
    /// Whether there is more than one axis to refine. If not, the multi-index methods are the multilevel ones.
    pub has_axes: bool,
    pub judged: Judged,
    /// The tolerance, as a share of the truth or of the scale.
    pub share: f64,
}

impl Family {
    /// The study of one problem. Any files that it reads are written to `folder`.
    pub fn study(&self, number: u64, folder: &Path) -> Result<DrawnStudy> {
        let mut draw = Draw::new(self.name, number);
        let Problem { mut model, output, quantity, files, truth, relative_doubt, scale, finest, judged } =
            (self.draw)(&mut draw);
        let (share, size) = (draw.log_uniform(self.tolerances.0, self.tolerances.1), scale.unwrap_or(truth).abs());
        let tolerance = if scale.is_none() && draw.coin() {
            format!("'{}%'", rounded(100.0 * share))
        } else {
            format!("{:?}", rounded(share * size))
        };
        for (name, text) in files {
            let path = std::path::absolute(folder.join(format!("{}-{number}-{name}", self.name)))?;
            fs::create_dir_all(folder)?;
            fs::write(&path, text)?;
            model = model.replace(&format!("'{name}'"), &serde_json::to_string(&path)?);
        }
        let tables: toml::Table = model.parse().map_err(|error| format!("{}:{number}: {error}", self.name))?;
        let axes = tables.get("domain").and_then(|domain| domain.get("size")?.as_array()).map_or(1, Vec::len);
        let quantity = quantity.map(|keys| format!("quantity = {{ {keys}, tolerance = 'none' }}\n"));
        let (doubt, seed) = (relative_doubt * size.max(truth.abs()), draw.whole(0, 999_999_999));
        let text = format!(
            "# Problem {number} of the family `{}`.\n# truth: {ANSWER} = {truth:?} +- {doubt:.1e}\n{model}\n\
             [outputs]\n{}{ANSWER} = {{ {output}, tolerance = {tolerance} }}\n\
             [estimator]\nseed = {seed}\nmax_memory = '4 GB'\n{}",
            self.name,
            quantity.unwrap_or_default(),
            finest.map(|cells| format!("finest = {cells:?}\n")).unwrap_or_default(),
        );
        Ok(DrawnStudy { text, truth, doubt, has_axes: axes > 1, judged, share })
    }
}
