//! Gauss–Seidel sweeps by colours, in whole vectors.
//!
//! No two nodes of one colour are joined, so vectors and threads can share a colour, and the result does not depend on
//! how. A level's arrays hold its nodes colour by colour. A *slice* is the nodes of one vector: sixteen with one lane,
//! or one with sixteen. Its links to earlier and to later colours are stored apart, each padded to the longest row.

use std::ops::Range;

use fearless_simd::Simd;
use rungs_simd::{dispatch, with_lanes};

use super::graph::Graph;
use crate::{
    parallel,
    vector::{Arithmetic, Buffer, F32x16, Vector, WIDTH},
};

/// Within runs of so many nodes of one colour, rows are sorted by length, so that little is padding.
const SORTED_RUN: usize = 1024;

/// One half of a level's links, slice by slice.
struct Triangle {
    /// Where each slice's vectors start.
    starts: Vec<u32>,
    /// For each link: the other node's place, among those before or after the colour; and the network's entry.
    columns: Vec<u32>,
    entries: Vec<u32>,
}

/// The order of a level's nodes, and its links in that order.
pub struct Smoother {
    lanes: usize,
    /// The node at each place. Padding has the ground's number.
    pub nodes: Vec<u32>,
    /// The place of each node.
    pub places: Vec<u32>,
    /// The places of each colour.
    colours: Vec<Range<usize>>,
    /// The places of the nodes that the coarser level keeps come first, and end here.
    pub kept: usize,
    triangles: [Triangle; 2],
}

/// One sample's conductances and inverse diagonal in each lane, in the order of a [`Smoother`].
pub struct SmootherValues {
    triangles: [Buffer<f32>; 2],
    inverse_diagonal: Buffer<f32>,
}

/// The least colour that each node can take. Kept nodes take the first colours, and others the rest.
fn colours(graph: &Graph, is_kept: &[bool]) -> (Vec<u32>, usize) {
    let (mut colours, mut taken, mut kept) = (vec![0; graph.rows() + 1], vec![usize::MAX], 0);
    for wanted in [true, false] {
        kept = taken.len() - 1;
        for node in (0..graph.rows()).filter(|&node| is_kept[node] == wanted) {
            graph.row(node).iter().for_each(|&other| taken[colours[other as usize] as usize] = node);
            let free = (kept + 1..taken.len()).find(|&colour| taken[colour] != node).unwrap_or(taken.len());
            taken.resize(taken.len().max(free + 1), usize::MAX);
            colours[node] = free as u32;
        }
    }
    (colours, kept)
}

impl Smoother {
    pub fn new(graph: &Graph, is_kept: &[bool], lanes: usize) -> Self {
        let ((colour_of, kept_colours), ground, slice) = (colours(graph, is_kept), graph.rows(), WIDTH / lanes);
        // Each node, after the numbers of its links to earlier and to later colours.
        let mut members = vec![Vec::new(); colour_of.iter().max().map_or(0, |&last| last as usize)];
        for (node, &own) in colour_of[..ground].iter().enumerate() {
            let later = graph.row(node).iter().filter(|&&other| colour_of[other as usize] > own).count();
            members[own as usize - 1].push([graph.row(node).len() - 1 - later, later, node].map(|it| it as u32));
        }
        let (mut nodes, mut colours, mut starts) = (Vec::with_capacity(ground), Vec::new(), [vec![0], vec![0]]);
        for mut members in members {
            if slice > 1 {
                members.chunks_mut(SORTED_RUN).for_each(|run| run.sort_by_key(|it| it[0] << 16 | it[1]));
            }
            members.resize(members.len().next_multiple_of(slice), [0, 0, ground as u32]);
            colours.push(nodes.len()..nodes.len() + members.len());
            nodes.extend(members.iter().map(|member| member[2]));
            for (side, starts) in starts.iter_mut().enumerate() {
                for rows in members.chunks(slice) {
                    starts.push(starts[starts.len() - 1] + rows.iter().fold(0, |most, row| row[side].max(most)));
                }
            }
        }
        let mut places = vec![0; ground + 1];
        nodes.iter().zip(0..).for_each(|(&node, place)| places[node as usize] = place);
        places.pop();

        // Padding takes the entry after the network's last, which is zero.
        let mut triangles = starts.map(|starts| {
            let links = starts[starts.len() - 1] as usize * slice;
            Triangle { starts, columns: vec![0; links], entries: vec![graph.columns.len() as u32; links] }
        });
        for colour in &colours {
            for place in colour.clone().take_while(|&place| nodes[place] as usize != ground) {
                let mut next = triangles.each_ref().map(|it| it.starts[place / slice] as usize * slice + place % slice);
                let entries = graph.entries(nodes[place] as usize);
                for entry in entries.start..entries.end - 1 {
                    let other = places[graph.columns[entry] as usize];
                    let side = usize::from(other as usize > place);
                    triangles[side].columns[next[side]] = other - (side * colour.end) as u32;
                    triangles[side].entries[next[side]] = entry as u32;
                    next[side] += slice;
                }
            }
        }
        let kept = colours[..kept_colours].last().map_or(0, |colour| colour.end);
        Self { lanes, nodes, places, colours, kept, triangles }
    }

    /// The places after which a residual is zero.
    pub fn before_last_colour(&self) -> usize {
        self.colours.last().map_or(0, |colour| colour.start)
    }

    pub fn values(&self) -> SmootherValues {
        let triangles = self.triangles.each_ref().map(|triangle| Buffer::new(triangle.columns.len() * self.lanes));
        SmootherValues { triangles, inverse_diagonal: Buffer::new(self.nodes.len() * self.lanes) }
    }

    /// Takes a network's conductances, which end with a zero, and their sums.
    pub fn load(&self, conductances: &[f32], diagonal: &[f32], into: &mut SmootherValues) {
        for (triangle, values) in self.triangles.iter().zip(&mut into.triangles) {
            parallel::for_each(values, WIDTH, |start, values| {
                with_lanes!(self.lanes, L => dispatch!(_simd => {
                    for (value, &entry) in values.as_chunks_mut::<L>().0.iter_mut().zip(&triangle.entries[start / L..]) {
                        *value = conductances.as_chunks().0[entry as usize];
                    }
                }));
            });
        }
        with_lanes!(self.lanes, L => dispatch!(_simd => {
            for (inverse, &node) in into.inverse_diagonal.as_chunks_mut::<L>().0.iter_mut().zip(&self.nodes) {
                *inverse = diagonal.as_chunks::<L>().0.get(node as usize).map_or([0.0; L], |sums| sums.map(f32::recip));
            }
        }));
    }

    /// Sweeps forwards from x = 0.
    pub fn forwards(&self, values: &SmootherValues, b: &[f32], x: &mut [f32]) {
        self.colours.iter().for_each(|colour| self.relax::<false>(values, colour, b, x));
    }

    pub fn backwards(&self, values: &SmootherValues, b: &[f32], x: &mut [f32]) {
        self.colours.iter().rev().for_each(|colour| self.relax::<true>(values, colour, b, x));
    }

    /// The residual after a sweep [`forwards`](Self::forwards), up to the last colour: the pull of the later colours.
    pub fn residual(&self, values: &SmootherValues, x: &[f32], residual: &mut [f32]) {
        for colour in &self.colours[..self.colours.len().saturating_sub(1)] {
            let (first, later) = (colour.start * self.lanes, &x[colour.end * self.lanes..]);
            parallel::for_each(&mut residual[first..colour.end * self.lanes], WIDTH, |start, out| {
                with_lanes!(self.lanes, L => dispatch!(simd => {
                    for (slice, out) in ((first + start) / WIDTH..).zip(out.as_chunks_mut().0) {
                        self.pull::<_, L>(simd, values, (1, slice), later, F32x16::splat(simd, 0.0)).write(out);
                    }
                }));
            });
        }
    }

    /// Solves each equation of one colour for its own node. The later colours count as zero unless `WHOLE`.
    fn relax<const WHOLE: bool>(&self, values: &SmootherValues, colour: &Range<usize>, b: &[f32], x: &mut [f32]) {
        let (earlier, rest) = x.split_at_mut(colour.start * self.lanes);
        let (own, later) = rest.split_at_mut(colour.len() * self.lanes);
        let (earlier, later) = (&*earlier, &*later);
        parallel::for_each(own, WIDTH, |start, own| {
            with_lanes!(self.lanes, L => dispatch!(simd => {
                for (slice, own) in ((earlier.len() + start) / WIDTH..).zip(own.as_chunks_mut().0) {
                    let mut sum = self.pull::<_, L>(simd, values, (0, slice), earlier, F32x16::load(simd, b, slice * WIDTH));
                    if WHOLE {
                        sum = self.pull::<_, L>(simd, values, (1, slice), later, sum);
                    }
                    (sum * F32x16::load(simd, &values.inverse_diagonal, slice * WIDTH)).write(own);
                }
            }));
        });
    }

    /// Adds to `sum` the products of a slice's conductances on one side with the values beyond them.
    #[inline(always)]
    fn pull<S: Simd, const L: usize>(
        &self,
        simd: S,
        values: &SmootherValues,
        (side, slice): (usize, usize),
        x: &[f32],
        mut sum: F32x16<S>,
    ) -> F32x16<S> {
        let Triangle { starts, columns, .. } = &self.triangles[side];
        let (own, x) = (starts[slice] as usize..starts[slice + 1] as usize, x.as_chunks::<L>().0);
        let columns = columns[own.start * (WIDTH / L)..own.end * (WIDTH / L)].chunks_exact(WIDTH / L);
        for (columns, conductances) in columns.zip(&values.triangles[side].as_chunks().0[own]) {
            let mut beyond = [0.0; WIDTH];
            for (value, &column) in beyond.as_chunks_mut::<L>().0.iter_mut().zip(columns) {
                *value = x[column as usize];
            }
            sum = F32x16::read(simd, &beyond).mul_add(F32x16::read(simd, conductances), sum);
        }
        sum
    }
}
