//! The value of u, or of a formula, at a point; within a well's radius, the well's head.

use std::slice;
use std::sync::Arc;

use rungs_mesh::{Axis, Grid};

use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::request::{Argument, BuiltOutput, OutputRequest};
use crate::discretisation::{Mesh, PointWeights};
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::{
    Arrays, Evaluator, FormulaRole, GridInputs, GridPoints, InputSlopes, Inputs, SOLUTION, SampleValues, Scratch,
    SitedFormula, coordinate_named, locate,
};
use crate::lanes::{self, Lanes};
use crate::physics::{AdjointDrive, Equation, Flows, Outlet, Seeds};

/// The output that reads u at one point.
#[derive(Debug)]
struct PointValue {
    site: Site,
    point: Vec<f64>,
    /// The well that the point lies in.
    well: Option<usize>,
}

/// The output that is a formula at a point, whose coordinates are put in.
#[derive(Debug)]
struct PointFormula {
    at: PointValue,
    entry: SitedFormula,
}

/// A [`PointFormula`] on one grid.
struct DiscretePointFormula {
    u: Box<dyn DiscreteFunctional>,
    /// The arrays on the cells that it uses, and the weights of their cells.
    arrays: Vec<(usize, Vec<(usize, f64)>)>,
    formula: Evaluator,
}

/// Room for those arrays at the point, and for the formula's value.
#[derive(Default)]
struct PointBuffers {
    fields: Arrays,
    value: Arrays,
}

/// The head in the well of this index.
struct WellHead(usize);

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    let Some(Argument::Point(point)) = request.get("point") else { unreachable!("the types were checked") };
    request.equation.domain().check_point(point).map_err(|kind| request.fault(kind))?;
    let at = PointValue { site: request.site.clone(), point: point.clone(), well: request.equation.well_around(point) };
    match request.get("value") {
        Some(Argument::Formula(formula)) if formula.text().trim() != SOLUTION => {
            let entry = request.formula("value", FormulaRole::Integrand)?;
            if at.well.is_some() && request.equation.inputs.uses_gradient(&entry.formula) {
                return Err(request.fault(ErrorKind::invalid("takes the gradient within a well, where u has none")));
            }
            Ok(Arc::new(PointFormula {
                at,
                entry: entry.with(entry.formula.substitute(|name| coordinate_named(name, point))),
            }))
        }
        _ => Ok(Arc::new(at)),
    }
}

impl Functional for PointFormula {
    fn discretise(
        &self,
        setup @ OutputSetup { setting, equation, .. }: &OutputSetup,
    ) -> Result<Box<dyn DiscreteFunctional>, Error> {
        let (mesh, inputs, point) = (&setting.mesh, &equation.inputs, &self.at.point);
        let weights = cell_weights(mesh, &equation.domain().offsets(point));
        let own = weights.iter().max_by(|a, b| a.1.total_cmp(&b.1)).expect("a point has a cell").0;
        let used = inputs.cell_arrays().enumerate().filter(|(_, name)| self.entry.formula.uses(name));
        // Mixing the cells of a field would lose some of its variance.
        let arrays =
            used.map(|(at, _)| (at, if at < inputs.fields.len() { vec![(own, 1.0)] } else { weights.clone() }));
        let grid = Grid::new(point.iter().map(|&x| Axis::new(x, vec![1.0])).collect());
        let data: Arrays = inputs.data.iter().map(|array| vec![array.values[array.grid.cell_at(point)]]).collect();
        let alone = GridInputs { grid: &grid, data: &data, shares: None, mixing: None, ..setting.inputs() };
        let formula = Evaluator::new(alone, slice::from_ref(&self.entry), &GridPoints::centres(&grid))?;
        Ok(Box::new(DiscretePointFormula { u: self.at.discretise(setup)?, arrays: arrays.collect(), formula }))
    }

    fn check_place(&self, equation: &Equation) -> Result<(), Error> {
        self.at.check_place(equation)
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        varies.is_in(&equation.inputs, &self.entry.formula)
    }

    fn integrand(&self) -> Option<&SitedFormula> {
        Some(&self.entry)
    }

    fn suits_basis(&self, _: &Inputs) -> bool {
        false
    }

    fn point(&self) -> Option<&[f64]> {
        self.at.point()
    }
}

/// The weights of the cells that give a value at a point, from their centres on its side of any kink or outline.
fn cell_weights(mesh: &Mesh, offsets: &[f64]) -> Vec<(usize, f64)> {
    let (mut weights, mut stride) = (vec![(0, 1.0)], 1);
    for (index, (axis, &at)) in mesh.grid.axes().iter().zip(offsets).enumerate() {
        let (cell, across) = locate(&axis.offsets(), at);
        let is_kink = |node: usize| {
            node == 0 || node == axis.cells() || mesh.kinks.as_ref().is_some_and(|it| it[index].contains(&node))
        };
        let sides = [(!is_kink(cell)).then(|| cell - 1), (!is_kink(cell + 1)).then_some(cell + 1)];
        let other = sides[usize::from(across > 0.5)].or(sides[usize::from(across <= 0.5)]).unwrap_or(cell);
        let centres = axis.points(0.5);
        let far =
            if other == cell { 0.0 } else { (axis.origin() + at - centres[cell]) / (centres[other] - centres[cell]) };
        let both = |&(first, weight): &(usize, f64)| {
            [(first + cell * stride, weight * (1.0 - far)), (first + other * stride, weight * far)]
        };
        weights = weights.iter().flat_map(both).collect();
        stride *= axis.cells();
    }
    if weights.iter().all(|&(cell, _)| mesh.is_active(cell)) {
        return weights;
    }
    let nearest = weights.iter().max_by(|a, b| mesh.is_active(a.0).cmp(&mesh.is_active(b.0)).then(a.1.total_cmp(&b.1)));
    nearest.map(|&(cell, _)| (cell, 1.0)).into_iter().collect()
}

impl DiscretePointFormula {
    /// Puts the arrays at the point into `fields`, and returns u there.
    fn read(&self, solved: &SolvedBatch, fields: &mut Arrays, scratch: &mut Scratch) -> Lanes {
        fields.resize_with(solved.sample.fields.len(), Vec::new);
        for (array, weights) in &self.arrays {
            fields[*array].clear();
            fields[*array].extend(&lanes::gather(solved.lanes, weights, &solved.sample.fields[*array])[..solved.lanes]);
        }
        self.u.of_solution(solved, &mut OutputMemory::default(), scratch).ok().flatten().unwrap_or_else(|| {
            let system = solved.system.expect("no reduced basis takes this output");
            self.u.of_flows(&system.assembler.flows(system.assembly, solved.u, &[])).expect("it is a well's head")
        })
    }
}

impl DiscreteFunctional for DiscretePointFormula {
    fn of_solution(
        &self,
        solved: &SolvedBatch,
        memory: &mut OutputMemory,
        scratch: &mut Scratch,
    ) -> Result<Option<Lanes>, Error> {
        let PointBuffers { fields, value } = memory.get();
        let u = self.read(solved, fields, scratch);
        let sample = SampleValues { u: &u[..solved.lanes], fields, ..*solved.sample };
        Ok(Some(lanes::tile(&self.formula.evaluate_unchecked(&sample, value, scratch)[0])))
    }

    fn pull_back(
        &self,
        weight: &Lanes,
        solved: &SolvedBatch,
        (into, _): (&mut Seeds, &mut [Lanes]),
        scratch: &mut Scratch,
    ) {
        let (lanes, mut fields, mut own, mut by_u) =
            (solved.lanes, Arrays::new(), InputSlopes::default(), Lanes::default());
        let u = self.read(solved, &mut fields, scratch);
        let sample = SampleValues { u: &u[..lanes], fields: &fields, ..*solved.sample };
        own.clear(&sample);
        self.formula.pull_back(&sample, &mut vec![weight[..lanes].to_vec()], (&mut own, &mut by_u), scratch);
        lanes::add(into.direct.inputs.scalars.as_flattened_mut(), own.scalars.as_flattened());
        for (array, (cell, share)) in
            self.arrays.iter().flat_map(|(array, cells)| cells.iter().map(move |it| (*array, it)))
        {
            let sums = &mut into.direct.inputs.fields[array][cell * lanes..][..lanes];
            lanes::update(sums, [&own.fields[array]], |sum, [slope], _| sum + share * slope);
        }
        self.u.pull_back(&lanes::tile(&by_u[..lanes]), solved, (into, &mut []), scratch);
    }

    fn drive(&self, flows: &Flows) -> Option<AdjointDrive> {
        self.u.drive(flows)
    }
}

impl Functional for PointValue {
    fn discretise(
        &self,
        OutputSetup { setting, equation, .. }: &OutputSetup,
    ) -> Result<Box<dyn DiscreteFunctional>, Error> {
        Ok(match self.well {
            Some(well) => Box::new(WellHead(well)),
            None => Box::new(setting.scheme.point(&setting.mesh, &equation.domain().offsets(&self.point))),
        })
    }

    fn check_place(&self, equation: &Equation) -> Result<(), Error> {
        let (domain, offsets) = (equation.domain(), equation.domain().offsets(&self.point));
        let kind = match &equation.active {
            _ if self.well.is_some_and(|well| equation.wells[well].bore.radius.is_none()) => ErrorKind::with_help(
                "is at a well that has no radius, where u is infinite",
                "give the well a `radius`, or move the point",
            ),
            Some(active) if active.at_point(domain, &offsets)? == 0.0 => {
                ErrorKind::Inactive { point: self.point.clone() }
            }
            _ => return Ok(()),
        };
        Err(Error::new(self.site.clone(), kind))
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        let with_head = self.well.map(|well| &equation.wells[well]).filter(|well| well.bore.is_head);
        with_head.map_or(varies.u, |well| equation.inputs.is_random_in(&well.drive.formula))
    }

    fn point(&self) -> Option<&[f64]> {
        Some(&self.point)
    }
}

impl DiscreteFunctional for WellHead {
    fn drive(&self, flows: &Flows) -> Option<AdjointDrive> {
        flows.has_free_head(Outlet::Well(self.0)).then(|| flows.drive(Outlet::Well(self.0)))
    }

    fn pull_back(&self, weight: &Lanes, _: &SolvedBatch, (into, _): (&mut Seeds, &mut [Lanes]), _: &mut Scratch) {
        into.outlets.push((Outlet::Well(self.0), [Lanes::default(), *weight]));
    }

    fn of_flows(&self, flows: &Flows) -> Option<Lanes> {
        Some(flows.head(Outlet::Well(self.0)))
    }
}

impl DiscreteFunctional for PointWeights {
    fn of_solution(&self, solved: &SolvedBatch, _: &mut OutputMemory, _: &mut Scratch) -> Result<Option<Lanes>, Error> {
        let linear = lanes::gather(solved.lanes, &self.linear, solved.u);
        let Some(cubic) = &self.cubic else { return Ok(Some(linear)) };
        let cubic = lanes::gather(solved.lanes, cubic, solved.u);
        // On a coarse grid a cubic can overshoot through zero, where a logarithm of the output would fail.
        let limit = linear.map(|linear| 0.75 * linear.abs());
        Ok(Some(std::array::from_fn(|i| cubic[i].max(linear[i] - limit[i]).min(linear[i] + limit[i]))))
    }

    /// That of the interpolation with no limit on an overshoot.
    fn derivative(&self) -> Option<(f64, Vec<(usize, f64)>)> {
        Some((0.0, self.most_accurate().to_vec()))
    }
}
