//! The output folder, and the files that go into it.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use rungs::{Error, Result};
use rungs_io::Image;
use rungs_mesh::{Axis, Grid};
use rungs_pde::{Solution, Statistics};
use rungs_report::{Lattice, Pictures, Quantity};

/// The names of a file on equal cells, and on unequal ones.
const FIELDS: [&str; 2] = ["fields.vti", "fields.vtr"];
const SAMPLE: [&str; 2] = ["sample.vti", "sample.vtr"];

/// A file that cannot be written does not keep the others from being written.
pub struct Folder {
    path: PathBuf,
    written: Vec<&'static str>,
    failure: Option<Error>,
    /// Of the fields that were written, for the report.
    pub pictures: Pictures,
}

impl Folder {
    /// The folder, which may not exist.
    pub fn named(out: Option<&Path>, study: &Path) -> Self {
        let name = study.file_stem().unwrap_or("study".as_ref());
        let path = out.map_or_else(|| Path::new("results").join(name), Path::to_owned);
        Self { path, written: Vec::new(), failure: None, pictures: Pictures::default() }
    }

    /// Makes the folder and proves that it takes files, before any work is spent.
    pub fn open(out: Option<&Path>, study: &Path) -> Result<Self> {
        let folder = Self::named(out, study);
        let path = &folder.path;
        let probe = path.join(format!(".{}.probe", std::process::id()));
        let tried = fs::create_dir_all(path).and_then(|()| {
            let written = fs::write(&probe, "probe");
            written.and(fs::remove_file(&probe))
        });
        tried.map_err(|error| {
            Error::bad_input(format!("cannot write to the folder {}: {error}", path.display()))
                .with_help("choose another with --out DIR")
        })?;
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn written(&self) -> &[&'static str] {
        &self.written
    }

    pub fn write(&mut self, name: &'static str, contents: io::Result<Vec<u8>>) {
        let path = self.path.join(name);
        let written = contents.and_then(|contents| rungs_io::write_atomically(&path, &contents));
        self.record(name, written.map_err(|error| Error::failed(format!("cannot write {}: {error}", path.display()))));
    }

    pub fn write_json(&mut self, name: &'static str, document: &serde_json::Value) {
        self.write(name, Ok(format!("{document:#}\n").into_bytes()));
    }

    pub fn write_fields(&mut self, statistics: &Statistics) {
        let lattice = lattice(&statistics.grid, statistics.active.as_deref());
        self.pictures.add_field(Quantity::Mean, &lattice, &statistics.mean);
        self.pictures.add_field(Quantity::Std, &lattice, &statistics.std);
        let image = image(&statistics.grid, statistics.active.as_deref()).point_scalars("u_mean", &statistics.mean);
        self.write_image(FIELDS, image.point_scalars("u_std", &statistics.std));
    }

    pub fn write_sample(&mut self, solution: &Solution) {
        let lattice = lattice(&solution.grid, solution.active.as_deref());
        let coefficient =
            if solution.coefficient.len() > 1 { Quantity::CoefficientAlongX } else { Quantity::Coefficient };
        self.pictures.add_field(Quantity::Sample, &lattice, &solution.u);
        self.pictures.add_field(coefficient, &lattice, &solution.coefficient[0]);
        let image = image(&solution.grid, solution.active.as_deref()).point_scalars("u", &solution.u);
        let image = match &solution.coefficient[..] {
            [coefficient] => image.cell_scalars("coefficient", coefficient),
            axes => {
                let vector = move |cell: usize| [0, 1, 2].map(|axis| axes.get(axis).map_or(0.0, |along| along[cell]));
                image.cell_vectors("coefficient", (0..solution.grid.cell_count()).map(vector))
            }
        };
        self.write_image(SAMPLE, image.cell_vectors("flux", solution.flux()));
    }

    fn write_image(&mut self, names: [&'static str; 2], image: Image) {
        let name = names[usize::from(!names[0].ends_with(image.extension()))];
        self.record(name, image.write(&self.path.join(name)).map_err(|error| Error::failed(error.to_string())));
        names.into_iter().for_each(|name| self.remove_if_stale(name));
    }

    /// Removes the VTK files of an earlier run that this run has not replaced.
    pub fn remove_stale_images(&self) {
        FIELDS.into_iter().chain(SAMPLE).for_each(|name| self.remove_if_stale(name));
    }

    /// Notes that a file was written, or why not.
    pub fn record(&mut self, name: &'static str, outcome: Result<()>) {
        match outcome {
            Ok(()) => self.written.push(name),
            Err(error) => self.failure = self.failure.take().or(Some(error)),
        }
    }

    /// Removes an earlier run's file that this run has not replaced, lest it be taken for part of this result.
    pub fn remove_if_stale(&self, name: &str) {
        if !self.written.contains(&name) {
            let _ = fs::remove_file(self.path.join(name));
        }
    }

    /// A line that says what was written, and the first failure.
    pub fn close(self) -> (String, Option<Error>) {
        let line = format!("\nWrote {} in {}\n", self.written.join(", "), self.path.display());
        (if self.written.is_empty() { String::new() } else { line }, self.failure)
    }
}

fn lattice<'a>(grid: &Grid, active: Option<&'a [bool]>) -> Lattice<'a> {
    active.into_iter().fold(Lattice::new(grid.axes().iter().map(Axis::nodes).collect()), Lattice::active)
}

fn image<'a>(grid: &Grid, active: Option<&'a [bool]>) -> Image<'a> {
    active.into_iter().fold(blank_image(grid), |image, active| image.active_cells(active.iter().copied()))
}

fn blank_image<'a>(grid: &Grid) -> Image<'a> {
    if !grid.axes().iter().all(Axis::is_uniform) {
        return Image::rectilinear(&grid.axes().iter().map(Axis::nodes).collect::<Vec<_>>());
    }
    let along = |of: fn(&Axis) -> f64| grid.axes().iter().map(of).collect::<Vec<_>>();
    Image::new(&along(Axis::origin), &along(|axis| axis.widths()[0]), &grid.cells()[..grid.dim()])
}
