//! What the report draws over its maps, and cannot read from the study: regions and boreholes.

use rungs_pde::Problem;
use rungs_report::Pictures;

/// Adds them on the planes of the fields that `pictures` already holds.
pub fn add(pictures: &mut Pictures, problem: &Problem) {
    for plane in pictures.planes() {
        for region in problem.region_sections(plane.axes, plane.cut) {
            pictures.add_region(&region.name, plane.axes, &region.edges, &region.shares, region.is_off_plane);
        }
    }
    problem.observed_fields().iter().for_each(|field| pictures.add_boreholes(&field.points));
}
