//! Points, lines and polygons in the plane, indexed so that distances from them are quick to find.

use geo::algorithm::sweep::Intersections;
use geo::indexed::IntervalTreeMultiPolygon;
use geo::orient::Direction;
use geo::{
    Area, Contains, Coord, Intersects, Line, LineIntersection, LineString, LinesIter, MultiPolygon, Orient, Polygon,
    Rect, unary_union,
};
use rstar::{AABB, DefaultParams, ParentNode, RTree, RTreeNode, RTreeObject, RTreeParams};

/// The most vertices of a shape.
pub const MAX_VERTICES: usize = 100_000;
/// The largest coordinate. Squares of distances then stay finite.
const MAX_COORDINATE: f64 = 1e100;

/// The parts of a shape, as a file or a study lists them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Geometry {
    /// The vertices of each line. A point is a line with one.
    pub lines: Vec<Vec<[f64; 2]>>,
    /// The rings of each polygon: its outline, and then its holes. A ring need not repeat its first vertex.
    pub polygons: Vec<Vec<Vec<[f64; 2]>>>,
}

impl Geometry {
    /// Makes a polygon of each line.
    pub fn close(&mut self) {
        self.polygons.extend(self.lines.drain(..).map(|line| vec![line]));
    }

    fn vertices(&self) -> impl Iterator<Item = &[f64; 2]> {
        self.lines.iter().chain(self.polygons.iter().flatten()).flatten()
    }
}

/// Why a [`Geometry`] makes no [`Shape`].
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ShapeError {
    /// There is nothing in it.
    #[error("it has no vertices")]
    Empty,
    /// It has this many vertices, which is more than [`MAX_VERTICES`].
    #[error("it has {0} vertices, and the limit is {MAX_VERTICES}")]
    TooLarge(usize),
    /// A vertex that is not finite, or too far away to compute with.
    #[error("its vertex {0:?} lies beyond {MAX_COORDINATE:e}")]
    OutOfRange([f64; 2]),
    /// The first vertex of a polygon that has fewer than three, or has them all in line.
    #[error("its polygon that starts at {0:?} has no area")]
    NoArea([f64; 2]),
    /// Where two edges of one polygon cross.
    #[error("two edges of a polygon cross at {0:?}")]
    Crossing([f64; 2]),
}

/// Any number of points, lines and polygons. Polygons that touch or overlap count as one.
pub struct Shape {
    lines: Vec<Vec<[f64; 2]>>,
    edges: RTree<Edge>,
    /// Unless some part is open.
    interior: Option<IntervalTreeMultiPolygon<f64>>,
}

impl Shape {
    /// Checks and indexes the parts.
    pub fn new(geometry: Geometry) -> Result<Self, ShapeError> {
        let count = geometry.vertices().count();
        if count > MAX_VERTICES {
            return Err(ShapeError::TooLarge(count));
        } else if let Some(far) = geometry.vertices().find(|it| !it.iter().all(|x| x.abs() <= MAX_COORDINATE)) {
            return Err(ShapeError::OutOfRange(*far));
        }
        let Geometry { mut lines, mut polygons } = geometry;
        lines.retain(|line| !line.is_empty());
        polygons.retain(|rings| rings.first().is_some_and(|outline| !outline.is_empty()));
        let rings: usize = polygons.iter().map(Vec::len).sum();
        let mut area = MultiPolygon(polygons.into_iter().map(polygon).collect::<Result<_, _>>()?);
        // An edge that two parcels share is no edge of the whole.
        if rings > 1 {
            area = unary_union(&area);
        }
        let interior = lines.is_empty().then(|| IntervalTreeMultiPolygon::new(&area));
        let rings = area.iter().flat_map(|polygon| [polygon.exterior()].into_iter().chain(polygon.interiors()));
        lines.extend(rings.map(|ring| ring.coords().map(|&vertex| vertex.into()).collect()));
        lines.iter_mut().for_each(Vec::dedup);
        let mut edges = Vec::new();
        for line in &lines {
            edges.extend(line.windows(2).map(|ends| Edge(ends[0], ends[1])));
            edges.extend((line.len() == 1).then(|| Edge(line[0], line[0])));
        }
        if edges.is_empty() {
            return Err(ShapeError::Empty);
        }
        Ok(Self { lines, edges: RTree::bulk_load(edges), interior })
    }

    /// The vertices of each line and ring, with none twice running. A ring ends on its first, and a point has one.
    pub fn lines(&self) -> &[Vec<[f64; 2]>] {
        &self.lines
    }

    /// Whether all its parts are polygons.
    pub fn is_closed(&self) -> bool {
        self.interior.is_some()
    }

    /// The lowest and the highest corner of the box around it.
    pub fn corners(&self) -> [[f64; 2]; 2] {
        let envelope = self.edges.root().envelope();
        [envelope.lower(), envelope.upper()]
    }

    /// Whether any of it lies in the box between two corners.
    pub fn meets(&self, [low, high]: [[f64; 2]; 2]) -> bool {
        let within = Rect::new(low, high);
        self.contains(low) || self.edges.iter().any(|edge| Line::new(edge.0, edge.1).intersects(&within))
    }

    /// The distance to the nearest point, line or edge of a polygon.
    pub fn distance(&self, point: [f64; 2]) -> f64 {
        if !point.iter().all(|x| x.abs() <= 1e10 * MAX_COORDINATE) {
            return f64::NAN;
        }
        least_square(self.edges.root(), point, f64::INFINITY).sqrt()
    }

    /// The [distance](Self::distance), made negative within a closed shape.
    pub fn signed_distance(&self, point: [f64; 2]) -> f64 {
        let distance = self.distance(point);
        if distance > 0.0 && self.contains(point) { -distance } else { distance }
    }

    fn contains(&self, point: [f64; 2]) -> bool {
        self.interior.as_ref().is_some_and(|interior| interior.contains(&Coord::from(point)))
    }
}

/// A polygon whose holes run against its outline, as the index and the union need.
fn polygon(rings: Vec<Vec<[f64; 2]>>) -> Result<Polygon, ShapeError> {
    let first = rings[0][0];
    let mut rings = rings.into_iter().filter(|ring| !ring.is_empty()).map(|mut ring| {
        ring.dedup();
        LineString::from(ring)
    });
    let polygon = Polygon::new(rings.next().expect("it has an outline"), rings.collect());
    for (_, _, meeting) in Intersections::from_iter(polygon.lines_iter()) {
        if let LineIntersection::SinglePoint { intersection, is_proper: true } = meeting {
            return Err(ShapeError::Crossing(intersection.into()));
        }
    }
    if polygon.signed_area() == 0.0 { Err(ShapeError::NoArea(first)) } else { Ok(polygon.orient(Direction::Default)) }
}

/// The square of the distance to the nearest edge under a node, or `least` if that is less.
///
/// It goes depth first, into the nearest box before the others. That needs no heap, unlike the tree's own search.
fn least_square(node: &ParentNode<Edge>, [x, y]: [f64; 2], mut least: f64) -> f64 {
    let (mut boxes, mut count) = ([(0.0, node); DefaultParams::MAX_SIZE], 0);
    for child in node.children() {
        match child {
            RTreeNode::Leaf(edge) => least = least.min(edge.square_distance([x, y])),
            RTreeNode::Parent(inner) if count == boxes.len() => least = least_square(inner, [x, y], least),
            RTreeNode::Parent(inner) => {
                let ([x0, y0], [x1, y1]) = (inner.envelope().lower(), inner.envelope().upper());
                let square = (x0 - x).max(x - x1).max(0.0).powi(2) + (y0 - y).max(y - y1).max(0.0).powi(2);
                boxes[count] = (square, inner);
                if square < boxes[0].0 {
                    boxes.swap(0, count);
                }
                count += 1;
            }
        }
    }
    let nearer =
        |least, &(square, inner): &(f64, _)| if square < least { least_square(inner, [x, y], least) } else { least };
    boxes[..count].iter().fold(least, nearer)
}

/// A segment, whose ends may coincide.
struct Edge([f64; 2], [f64; 2]);

impl RTreeObject for Edge {
    type Envelope = AABB<[f64; 2]>;

    fn envelope(&self) -> Self::Envelope {
        AABB::from_corners(self.0, self.1)
    }
}

impl Edge {
    fn square_distance(&self, [x, y]: [f64; 2]) -> f64 {
        let Self([x0, y0], [x1, y1]) = *self;
        let (dx, dy, x, y) = (x1 - x0, y1 - y0, x - x0, y - y0);
        let (along, square) = (x * dx + y * dy, dx * dx + dy * dy);
        let share = if along <= 0.0 { 0.0 } else { (along / square).min(1.0) };
        (x - share * dx).powi(2) + (y - share * dy).powi(2)
    }
}
