//! One of a PDE's fields, with the places of its values.

use crate::Fields;

/// A field as its VTK file has it: on the nodes or in the cells. It is NaN outside the active cells.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FieldArray {
    /// The coordinates of the values along each axis: of the nodes, or of the cells' centres.
    pub coordinates: Vec<Vec<f64>>,
    /// For a vector, its components at each place: one for each axis.
    pub components: Option<usize>,
    /// With x running fastest, then y, then z, then any component.
    pub values: Vec<f64>,
}

impl Fields {
    /// Every field by name, with a solve's `coefficient` last.
    pub fn arrays(&self) -> impl Iterator<Item = (&str, FieldArray)> {
        let numbers = self.on_nodes.iter().map(|(name, on_nodes)| match self.in_cells.get(name) {
            Some(in_cells) => (name.as_str(), self.cell_array(in_cells.clone(), None)),
            None => (name.as_str(), self.node_array(on_nodes)),
        });
        let vectors = self.vectors.iter().map(|(name, vectors)| {
            let axes = self.nodes.len();
            let values = (0..axes).flat_map(|axis| vectors.iter().map(move |vector| vector[axis])).collect();
            (name.as_str(), self.cell_array(values, Some(axes)))
        });
        let coefficient = self.coefficient.first().map(|_| {
            let components = Some(self.coefficient.len()).filter(|&axes| axes > 1);
            ("coefficient", self.cell_array(self.coefficient.concat(), components))
        });
        numbers.chain(vectors).chain(coefficient)
    }

    fn cell_array(&self, mut values: Vec<f64>, components: Option<usize>) -> FieldArray {
        let inactive = values.iter_mut().zip(self.active.iter().flatten().cycle()).filter(|(_, active)| !**active);
        inactive.for_each(|(value, _)| *value = f64::NAN);
        let centres = |nodes: &Vec<f64>| nodes.windows(2).map(|ends| ends[0].midpoint(ends[1])).collect();
        FieldArray { coordinates: self.nodes.iter().map(centres).collect(), components, values }
    }

    fn node_array(&self, on_nodes: &[f64]) -> FieldArray {
        let values = self.active.as_ref().map_or_else(|| on_nodes.to_vec(), |active| self.at_corners(active, on_nodes));
        FieldArray { coordinates: self.nodes.clone(), components: None, values }
    }

    /// The values at the corners of the `active` cells, and NaN at the other nodes.
    fn at_corners(&self, active: &[bool], on_nodes: &[f64]) -> Vec<f64> {
        let (mut corners, mut firsts, mut stride) = (vec![0], vec![0], 1);
        for nodes in &self.nodes {
            let repeated = |block: &[usize], count| {
                (0..count).flat_map(|step| block.iter().map(move |node| node + step * stride)).collect::<Vec<_>>()
            };
            (corners, firsts) = (repeated(&corners, 2), repeated(&firsts, nodes.len() - 1));
            stride *= nodes.len();
        }
        let mut values = vec![f64::NAN; on_nodes.len()];
        for (first, _) in firsts.into_iter().zip(active).filter(|(_, active)| **active) {
            corners.iter().for_each(|corner| values[first + corner] = on_nodes[first + corner]);
        }
        values
    }
}
