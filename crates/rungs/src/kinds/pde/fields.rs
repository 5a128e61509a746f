//! A PDE's fields, as VTK files, as pictures for the report, and as arrays for the caller.

use rungs_io::VtkWriter;
use rungs_mesh::{Axis, Grid};
use rungs_pde::{Solution, Statistics};
use rungs_report::{FieldGrid, Quantity};

use crate::job::{FIELDS, Folder, Job, SAMPLE};
use crate::{Error, Fields};

/// Writes the mean and the standard deviation of u, and keeps them if the caller asked.
pub fn deliver_statistics(job: &mut Job, Statistics { grid, active, mean, std, in_cells }: Statistics) {
    if let Some(folder) = &mut job.folder {
        let pictured = field_grid(&grid, active.as_deref());
        folder.pictures.add_field(Quantity::Mean, &pictured, &mean);
        folder.pictures.add_field(Quantity::Std, &pictured, &std);
        let image = match (image(&grid, active.as_deref()), &in_cells) {
            (image, Some((mean, std))) => image.cell_scalars("u_mean", mean).cell_scalars("u_std", std),
            (image, None) => image.point_scalars("u_mean", &mean).point_scalars("u_std", &std),
        };
        write(folder, FIELDS, image);
    }
    let on_nodes = [("u_mean".into(), mean), ("u_std".into(), std)].into();
    let in_cells =
        in_cells.into_iter().flat_map(|(mean, std)| [("u_mean".into(), mean), ("u_std".into(), std)]).collect();
    job.fields = job.options.keeps_fields.then(|| Fields {
        nodes: nodes(&grid),
        active,
        on_nodes,
        in_cells,
        coefficient: vec![],
    });
}

/// Writes one realisation, and keeps it if the caller asked.
pub fn deliver_sample(job: &mut Job, solution: Solution) {
    job.folder.iter_mut().for_each(|folder| write_sample(folder, &solution));
    let Solution { grid, active, u, in_cells, coefficient, .. } = solution;
    let (on_nodes, in_cells) = ([("u".into(), u)].into(), in_cells.into_iter().map(|u| ("u".into(), u)).collect());
    job.fields =
        job.options.keeps_fields.then(|| Fields { nodes: nodes(&grid), active, on_nodes, in_cells, coefficient });
}

pub fn write_sample(folder: &mut Folder, solution: &Solution) {
    let pictured = field_grid(&solution.grid, solution.active.as_deref());
    let coefficient = if solution.coefficient.len() > 1 { Quantity::CoefficientAlongX } else { Quantity::Coefficient };
    folder.pictures.add_field(Quantity::Sample, &pictured, &solution.u);
    folder.pictures.add_field(coefficient, &pictured, &solution.coefficient[0]);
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
    write(folder, SAMPLE, image.cell_vectors("flux", solution.flux()));
}

/// Writes `image` under whichever of the `names` has its extension.
fn write(folder: &mut Folder, names: [&'static str; 2], image: VtkWriter) {
    let name = names[usize::from(!names[0].ends_with(image.extension()))];
    folder.note(name, image.write(&folder.path.join(name)).map_err(|error| Error::failed(error.to_string())));
    folder.remove_stale(&names);
}

fn nodes(grid: &Grid) -> Vec<Vec<f64>> {
    grid.axes().iter().map(Axis::nodes).collect()
}

fn field_grid<'a>(grid: &Grid, active: Option<&'a [bool]>) -> FieldGrid<'a> {
    active.into_iter().fold(FieldGrid::new(nodes(grid)), FieldGrid::active)
}

fn image<'a>(grid: &Grid, active: Option<&'a [bool]>) -> VtkWriter<'a> {
    let along = |of: fn(&Axis) -> f64| grid.axes().iter().map(of).collect::<Vec<_>>();
    let blank = if grid.axes().iter().all(Axis::is_uniform) {
        VtkWriter::new(&along(Axis::origin), &along(|axis| axis.widths()[0]), &grid.cells()[..grid.dim()])
    } else {
        VtkWriter::rectilinear(&nodes(grid))
    };
    active.into_iter().fold(blank, |image, active| image.active_cells(active.iter().copied()))
}
