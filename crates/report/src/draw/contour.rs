//! Lines along which values on a lattice equal a level, by marching squares.

use std::collections::BTreeMap;

/// The lines at `level` through `values`, which lie at `xs` by `ys` with x running fastest. A closed line ends where it
/// began, and a square with a missing corner has none.
pub fn contours([xs, ys]: [&[f64]; 2], values: &[f64], level: f64) -> Vec<Vec<[f64; 2]>> {
    let width = xs.len();
    // An edge goes by twice its lower node, plus one if it is upright. Higher values lie to a step's left.
    let mut steps = BTreeMap::new();
    for (row, pair) in values.chunks_exact(width).zip(values.chunks_exact(width).skip(1)).enumerate() {
        for column in 0..width - 1 {
            let corners = [pair.0[column], pair.0[column + 1], pair.1[column + 1], pair.1[column]];
            let above = corners.map(|value| value > level);
            if above == [above[0]; 4] || corners.iter().any(|value| value.is_nan()) {
                continue;
            }
            let node = row * width + column;
            let edges = [2 * node, 2 * (node + 1) + 1, 2 * (node + width), 2 * node + 1];
            for from in (0..4).filter(|&side| above[side] && !above[(side + 1) % 4]) {
                let to = (from + 1..from + 4).find(|side| above[(side + 1) % 4]).unwrap_or(from);
                steps.insert(edges[from], edges[to % 4]);
            }
        }
    }
    let crossing = |edge: usize| {
        let ends = [edge / 2, edge / 2 + if edge % 2 == 1 { width } else { 1 }];
        let share = (level / 2.0 - values[ends[0]] / 2.0) / (values[ends[1]] / 2.0 - values[ends[0]] / 2.0);
        let [from, to] = ends.map(|node| [xs[node % width], ys[node / width]]);
        [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * if share.is_nan() { 0.5 } else { share })
    };
    let mut ends: Vec<_> = steps.values().copied().collect();
    ends.sort_unstable();
    let (open, others): (Vec<usize>, Vec<usize>) = steps.keys().partition(|edge| ends.binary_search(edge).is_err());
    let follow =
        |start| std::iter::successors(Some(start), |edge| steps.remove(edge)).map(crossing).collect::<Vec<_>>();
    open.into_iter().chain(others).map(follow).filter(|line| line.len() > 1).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cone_has_a_closed_circle_and_a_slope_an_open_line() {
        let axis: Vec<_> = (-20..=20).map(|node| f64::from(node) / 20.0).collect();
        let on_lattice = |f: fn(f64, f64) -> f64| -> Vec<_> {
            axis.iter().flat_map(|&y| axis.iter().map(move |&x| f(x, y))).collect()
        };
        let [circle] = &contours([&axis, &axis], &on_lattice(f64::hypot), 0.72)[..] else { panic!("not one line") };
        assert_eq!(circle.first(), circle.last());
        assert!(circle.len() > 100 && circle.iter().all(|[x, y]| (x.hypot(*y) - 0.72).abs() < 1e-3));

        let [line] = &contours([&axis, &axis], &on_lattice(|x, y| x + 0.3 * y), 0.11)[..] else { panic!("not one") };
        assert!(line.iter().all(|[x, y]| (x + 0.3 * y - 0.11).abs() < 1e-12));
        assert_eq!((line[0][1] - line[line.len() - 1][1]).abs(), 2.0);
    }
}
