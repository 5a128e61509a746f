//! A PDE's fields, as VTK files, as pictures for the report, and as arrays for the caller.

use rungs_io::VtkWriter;
use rungs_mesh::{Axis, Grid};
use rungs_pde::{Map, MapValues, Solution, Statistics};
use rungs_report::{FieldGrid, Quantity};

use crate::job::{FIELDS, Folder, Job, SAMPLE};
use crate::{Error, Fields, reader};

/// Writes the mean and the standard deviation of u and the study's `maps`, and keeps them if the caller asked.
pub fn deliver_statistics(
    job: &mut Job,
    Statistics { grid, active, mean, std, in_cells }: Statistics,
    maps: &[(String, Map)],
) {
    let (mean_in_cells, std_in_cells) = in_cells.unzip();
    let mut arrays = vec![
        ("u_mean".into(), MapValues::Numbers(mean, mean_in_cells)),
        ("u_std".into(), MapValues::Numbers(std, std_in_cells)),
    ];
    arrays.extend(arrays_of(maps, &grid, &["u_mean", "u_std", "vtkGhostType"]));
    if let Some(folder) = &mut job.folder {
        let pictured = field_grid(&grid, active.as_deref());
        for (name, values) in &arrays {
            match (name.as_str(), values) {
                ("u_mean", MapValues::Numbers(mean, _)) => folder.pictures.add_field(Quantity::Mean, &pictured, mean),
                ("u_std", MapValues::Numbers(std, _)) => folder.pictures.add_field(Quantity::Std, &pictured, std),
                // That is the picture of `u_mean` again.
                _ if job.definition.raw.find(&["outputs", name]).is_some_and(is_plain_u) => {}
                (_, MapValues::Numbers(on_nodes, _)) => folder.pictures.add_map(name, &pictured, on_nodes),
                (_, MapValues::Vectors(in_cells)) => folder.pictures.add_flow(&pictured, in_cells),
            }
        }
        write(folder, FIELDS, with_arrays(image(&grid, active.as_deref()), &arrays));
    }
    job.fields = job.options.keeps_fields.then(|| fields(&grid, active, arrays, Vec::new()));
}

fn is_plain_u(output: &reader::Node) -> bool {
    reader::maps::is_solution(output) && output.entry("scenario").is_none()
}

/// Writes one realisation, and keeps it if the caller asked.
pub fn deliver_sample(job: &mut Job, solution: Solution) {
    let solution = without_scenarios(&job.definition.raw, solution);
    job.folder.iter_mut().for_each(|folder| write_sample(folder, &solution));
    let Solution { grid, active, u, in_cells, coefficient, maps, .. } = solution;
    job.fields = job.options.keeps_fields.then(|| {
        let arrays = [("u".into(), MapValues::Numbers(u, in_cells))].into_iter().chain(arrays_of(&maps, &grid, &["u"]));
        fields(&grid, active, arrays.collect(), coefficient)
    });
}

/// The maps on one grid, but for those whose names are `taken`: only a map of u or of the flux can have one.
fn arrays_of(maps: &[(String, Map)], grid: &Grid, taken: &[&str]) -> Vec<(String, MapValues)> {
    let free = maps.iter().filter(|(name, _)| !taken.contains(&name.as_str()));
    free.map(|(name, map)| (name.clone(), map.on(grid))).collect()
}

/// The study's own solution holds its own values under the names of the maps of scenarios too.
pub fn without_scenarios(raw: &reader::Node, mut solution: Solution) -> Solution {
    solution.maps.retain(|(name, _)| !reader::maps::has_scenario(raw, name));
    solution
}

pub fn with_arrays<'a>(image: VtkWriter<'a>, arrays: &'a [(String, MapValues)]) -> VtkWriter<'a> {
    arrays.iter().fold(image, |image, (name, values)| match values {
        MapValues::Numbers(_, Some(in_cells)) => image.cell_scalars(name, in_cells),
        MapValues::Numbers(on_nodes, None) => image.point_scalars(name, on_nodes),
        MapValues::Vectors(in_cells) => image.cell_vectors(name, in_cells.iter().copied()),
    })
}

fn fields(
    grid: &Grid,
    active: Option<Vec<bool>>,
    arrays: Vec<(String, MapValues)>,
    coefficient: Vec<Vec<f64>>,
) -> Fields {
    let (on_nodes, in_cells, vectors) = Default::default();
    let mut fields = Fields { nodes: nodes(grid), active, on_nodes, in_cells, vectors, coefficient };
    for (name, values) in arrays {
        match values {
            MapValues::Numbers(on_nodes, in_cells) => {
                fields.in_cells.extend(in_cells.map(|values| (name.clone(), values)));
                fields.on_nodes.insert(name, on_nodes);
            }
            MapValues::Vectors(in_cells) => drop(fields.vectors.insert(name, in_cells)),
        }
    }
    fields
}

pub fn write_sample(folder: &mut Folder, solution: &Solution) {
    let pictured = field_grid(&solution.grid, solution.active.as_deref());
    let coefficient = if solution.coefficient.len() > 1 { Quantity::CoefficientAlongX } else { Quantity::Coefficient };
    folder.pictures.add_field(Quantity::Sample, &pictured, &solution.u);
    folder.pictures.add_field(coefficient, &pictured, &solution.coefficient[0]);
    let maps = arrays_of(&solution.maps, &solution.grid, &reader::maps::OWN_ARRAYS);
    write(folder, SAMPLE, with_arrays(sample_image(solution), &maps));
}

/// The arrays of one realisation, apart from its maps.
pub fn sample_image(solution: &Solution) -> VtkWriter<'_> {
    let mut image = match (image(&solution.grid, solution.active.as_deref()), &solution.in_cells) {
        (image, Some(u)) => image.cell_scalars("u", u),
        (image, None) => image.point_scalars("u", &solution.u),
    };
    for (name, flows) in ["flow_lower", "flow_upper"].into_iter().zip(solution.face_flows.iter().flatten()) {
        image = image.cell_vectors(name, flows.iter().copied());
    }
    let image = match &solution.coefficient[..] {
        [coefficient] => image.cell_scalars("coefficient", coefficient),
        axes => {
            let vector = move |cell: usize| [0, 1, 2].map(|axis| axes.get(axis).map_or(0.0, |along| along[cell]));
            image.cell_vectors("coefficient", (0..solution.grid.cell_count()).map(vector))
        }
    };
    image.cell_vectors("flux", solution.flux())
}

/// Writes `image` under whichever of the `names` has its extension.
fn write(folder: &mut Folder, names: [&'static str; 2], image: VtkWriter) {
    let name = names[usize::from(!names[0].ends_with(image.extension()))];
    folder.note(name, image.write(&folder.path.join(name)).map_err(|error| Error::failed(error.to_string())));
    folder.remove_stale(&names);
}

/// A ParaView collection of files, each with its time.
pub fn collection(files: &[(f64, String)]) -> Vec<u8> {
    let entry =
        |(time, file): &(f64, String)| format!("    <DataSet timestep=\"{time}\" part=\"0\" file=\"{file}\"/>\n");
    let entries: String = files.iter().map(entry).collect();
    format!("<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"0.1\">\n  <Collection>\n{entries}  </Collection>\n</VTKFile>\n").into_bytes()
}

fn nodes(grid: &Grid) -> Vec<Vec<f64>> {
    grid.axes().iter().map(Axis::nodes).collect()
}

fn field_grid<'a>(grid: &Grid, active: Option<&'a [bool]>) -> FieldGrid<'a> {
    active.into_iter().fold(FieldGrid::new(nodes(grid)), FieldGrid::active)
}

pub fn image<'a>(grid: &Grid, active: Option<&'a [bool]>) -> VtkWriter<'a> {
    let along = |of: fn(&Axis) -> f64| grid.axes().iter().map(of).collect::<Vec<_>>();
    let blank = if grid.axes().iter().all(Axis::is_uniform) {
        VtkWriter::new(&along(Axis::origin), &along(|axis| axis.widths()[0]), &grid.cells()[..grid.dim()])
    } else {
        VtkWriter::rectilinear(&nodes(grid))
    };
    active.into_iter().fold(blank, |image, active| image.active_cells(active.iter().copied()))
}
