//! Placing the regions, and choosing the data that they see outside the outline.

use crate::error::Error;
use crate::inputs::{DataArray, LocalInputs, Shape, SitedFormula, split_into_pieces};
use crate::physics::{Condition, Equation, Locus};

/// An array as it was given, before the values within the outline were carried outwards.
pub(super) struct GivenData {
    /// A missing value is NaN.
    pub array: DataArray,
    /// The share of each of its cells that the outline fills.
    pub fills: Vec<f64>,
}

/// Finds the regions' pieces, and what their conditions read. `given` is empty if there is no outline.
pub(super) fn place_regions(equation: &mut Equation, given: &[GivenData]) -> Result<(), Error> {
    for index in 0..equation.regions.len() {
        let (region, domain) = (&equation.regions[index], equation.domain());
        if !matches!(region.locus, Locus::Formula) {
            continue;
        }
        let pieces_on = |data: &[DataArray]| split_into_pieces(domain, Shape::new(domain, region.place.clone(), data));
        let pieces = pieces_on(&data_of_place(equation, &region.place, given)).or_else(|error| {
            // A region that holds nowhere else may mean the cells that the outline's data marks as missing.
            let Some(outline) = &equation.active else { return Err(error) };
            let marked = |array| outline.data.iter().find(|own| has_same_name(own, array)).unwrap_or(array).clone();
            pieces_on(&equation.inputs.data.iter().map(marked).collect::<Vec<_>>())
        })?;
        // A flow acts in active cells alone, but a value may come from a lake beyond them.
        let beyond_outline = match &region.condition {
            Condition::Value(entry) => {
                let used = equation.inputs.data.iter().filter(|array| entry.formula.uses(&array.name));
                used.filter_map(|array| Some(filled_in(find(given, array)?, array))).collect()
            }
            _ => Vec::new(),
        };
        let local = LocalInputs::new(&equation.inputs, region.condition.entries(), beyond_outline);
        (equation.regions[index].pieces, equation.regions[index].local) = (pieces, local);
    }
    Ok(())
}

fn has_same_name(a: &DataArray, b: &DataArray) -> bool {
    a.name == b.name
}

fn find<'a>(given: &'a [GivenData], array: &DataArray) -> Option<&'a GivenData> {
    given.iter().find(|given| has_same_name(&given.array, array))
}

/// The array as it was given, with the `carried` values where one is missing.
fn filled_in(given: &GivenData, carried: &DataArray) -> DataArray {
    let pairs = given.array.values.iter().zip(&carried.values);
    carried.with_values(pairs.map(|(&given, &carried)| if given.is_nan() { carried } else { given }).collect())
}

/// The data that a region's `where` sees.
///
/// The arrays that draw the outline keep their meaning outside it, so that a region can name the lake beyond. Others
/// may hold filler there, so a region that they alone draw ends with the outline.
fn data_of_place(equation: &Equation, place: &SitedFormula, given: &[GivenData]) -> Vec<DataArray> {
    let draws_outline = |name: &str| equation.active.as_ref().is_some_and(|active| active.entry.formula.uses(name));
    let used = || equation.inputs.data.iter().filter(|array| place.formula.uses(&array.name));
    let is_within = used().filter(|array| !draws_outline(&array.name)).count() == place.formula.names().len();
    let seen = |array: &DataArray| match find(given, array) {
        Some(given) if draws_outline(&array.name) => given.array.clone(),
        Some(given) if is_within => {
            let cells = array.values.iter().zip(&given.fills);
            array.with_values(cells.map(|(&value, &fill)| if fill > 0.0 { value } else { f64::NAN }).collect())
        }
        _ => array.clone(),
    };
    used().map(seen).collect()
}

/// Whether any region may read or cover other cells than it did in Rungs 0.1.0.
///
/// That release read a condition at the scheme's own points. A `where` saw the data that is carried outwards from the
/// outline, apart from the outline's own arrays where it tested them for equality.
pub(super) fn are_revised(equation: &Equation) -> bool {
    let has_moved = |shape: &Shape| {
        let of_outline = equation.active.iter().flat_map(|outline| &outline.data);
        let tested = of_outline.filter(|array| shape.entry.formula.compares_for_equality(&array.name));
        let released: Vec<&DataArray> = tested.chain(&equation.inputs.data).collect();
        let before = |array| released.iter().find(|old| has_same_name(old, array)).map(|old| &old.values);
        shape.data.iter().any(|array| before(array) != Some(&array.values))
    };
    let mut regions = equation.regions.iter();
    regions.any(|region| !region.local.is_empty() || region.pieces.iter().any(|piece| has_moved(&piece.shape)))
}
