//! Where the rows of a table lie, against the domain.

/// Names of columns that run north, and of those that run east, in small letters.
const NORTHWARD: [&str; 6] = ["y", "n", "north", "northing", "lat", "latitude"];
const EASTWARD: [&str; 7] = ["x", "e", "east", "easting", "lon", "long", "longitude"];

/// The origin and the size along each axis.
type Domain<'a> = &'a [(f64, f64)];

/// How far a point lies outside the domain, in sides of the domain.
fn sides_outside(point: &[f64], domain: Domain) -> f64 {
    point.iter().zip(domain).map(|(x, (origin, size))| ((x - origin) / size - 0.5).abs() - 0.5).fold(0.0, f64::max)
}

/// Whether a point is too far away for a field to be conditioned on it.
pub(super) fn is_far(point: &[f64], domain: Domain) -> bool {
    sides_outside(point, domain) > 1.0
}

/// A sentence that says so, if two of the `columns` seem to be swapped: by where the points lie, or else by their names.
pub(super) fn swap_doubt<'a>(
    points: impl Iterator<Item = &'a [f64]> + Clone,
    columns: &[&str],
    domain: Domain,
) -> Option<String> {
    let inside = |[a, b]: [usize; 2]| {
        let is_inside = |point: &&[f64]| {
            let mut point = point.to_vec();
            point.swap(a, b);
            sides_outside(&point, domain) <= 1e-6
        };
        points.clone().filter(is_inside).count()
    };
    let pairs = [[0, 2], [1, 2], [0, 1]].into_iter().filter(|[_, b]| *b < domain.len());
    let (best, pair) = pairs.map(|pair| (inside(pair), pair)).max_by_key(|(count, _)| *count)?;
    let (given, count) = (inside([0, 0]), points.clone().count());
    let is_named = |column: &str, names: &[&str]| {
        let first_word = column.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default();
        names.contains(&&*first_word.to_lowercase())
    };
    // One row that lies just outside says nothing of the columns.
    let (reason, [a, b]) = if best > given && (given == 0 || best - given > 1) && 2 * (count - best) <= count - given {
        (format!("{given} of {count} rows lie in the domain, and {best} would the other way round"), pair)
    } else if is_named(columns[0], &NORTHWARD) && is_named(columns[1], &EASTWARD) && inside([0, 1]) >= given {
        ("x runs east, and y north".to_owned(), [0, 1])
    } else {
        return None;
    };
    let mut swapped = columns.to_vec();
    swapped.swap(a, b);
    Some(format!(
        "the columns `{}` and `{}` look swapped: {reason}. If so, write `coordinates = {swapped:?}`",
        columns[a], columns[b]
    ))
}
