//! What the report marks on its pictures, and cannot read from the study: regions, boreholes and times.

use rungs_report::Pictures;

use super::Pde;

/// Adds them on the planes of the fields that `pictures` already holds.
pub fn add(pictures: &mut Pictures, Pde { problem, annotations, .. }: &Pde) {
    for plane in pictures.planes() {
        for region in problem.region_sections(plane.axes, plane.cut) {
            pictures.add_region(&region.name, plane.axes, &region.edges, &region.shares, region.is_off_plane);
        }
    }
    annotations.lines.iter().for_each(|(region, lines)| pictures.add_lines(region, lines));
    annotations.times.iter().for_each(|(output, time)| pictures.add_time(output, *time));
    problem.observed_fields().iter().for_each(|field| pictures.add_boreholes(&field.points));
}
