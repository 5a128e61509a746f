//! The flux -k grad u as a map of vectors, which are constant in each cell.

use std::sync::Arc;

use super::field::VECTOR;
use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::request::{BuiltOutput, OutputRequest};
use super::space::MapKind;
use crate::discretisation::{FiniteVolumes, Scheme};
use crate::error::Error;
use crate::inputs::{Arrays, GridCost, Inputs, Scratch, count_nodes, flatten};
use crate::physics::Equation;

/// The work of one component of one cell's flux.
const FLUX: f64 = 3.0;

/// The output that is the flux in every cell.
#[derive(Debug)]
struct Flow;

/// Room for one component in the cells.
#[derive(Default)]
struct Component(Vec<f64>);

pub(super) fn build(_: &OutputRequest) -> BuiltOutput {
    Ok(Arc::new(Flow))
}

impl Functional for Flow {
    fn discretise(&self, _: &OutputSetup) -> Result<Box<dyn DiscreteFunctional>, Error> {
        Ok(Box::new(Self))
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        varies.u || equation.coefficient.iter().any(|entry| equation.inputs.is_random_in(&entry.formula))
    }

    fn add_cost(&self, _: &Inputs, cells: &[usize], cost: &mut GridCost) {
        let entries = cells.len() as f64 * count_nodes(cells);
        cost.work += (FLUX + VECTOR) * entries;
        cost.own += 4.0 * entries;
    }

    fn map(&self) -> Option<MapKind> {
        Some(MapKind::Flow)
    }
}

impl DiscreteFunctional for Flow {
    fn draw_map(
        &self,
        &SolvedBatch { lanes, u, system, .. }: &SolvedBatch,
        (map, memory): (&mut Arrays, &mut OutputMemory),
        _: &mut Scratch,
    ) -> Result<(), Error> {
        let (system, Component(fluxes)) = (system.expect("no reduced basis takes this map"), memory.get());
        let grid = system.grid;
        let ([nx, ny, _], counts) = (grid.cells(), FiniteVolumes.unknowns(grid));
        let length = counts.iter().product::<usize>() * lanes;
        map.resize_with(1, Vec::new);
        map[0].resize(grid.dim() * length, 0.0);
        for (axis, component) in map[0].chunks_exact_mut(length).enumerate() {
            system.fluxes(axis, u, fluxes);
            // The unknowns on the faces weigh nothing, and stay zero.
            for (row, fluxes) in fluxes.chunks_exact(nx * lanes).enumerate() {
                let first = [1, row % ny + usize::from(grid.dim() > 1), row / ny + usize::from(grid.dim() > 2)];
                component[flatten(first, counts) * lanes..][..fluxes.len()].copy_from_slice(fluxes);
            }
        }
        Ok(())
    }
}
