//! The ladder, what each rung resolves, and grids fitted to interfaces.

use rungs_estimator::{Model, Resolution, Resolves, Span, Term};
use rungs_mesh::Face;
use rungs_pde::{Data, Estimand, Hierarchy, Problem, ProblemBuilder};

use crate::{
    assert_close, assert_second_order, channel, exponential, formula, inflow, integral, normal, point, uniform, value,
};

pub fn ladder(
    builder: ProblemBuilder,
    ratio: f64,
    coarsest: Option<&[usize]>,
    finest: Option<&[usize]>,
) -> Vec<Vec<usize>> {
    let problem = builder.build().unwrap();
    let model = Hierarchy::new(&problem, if finest.is_some() { Estimand::FinestGrid } else { Estimand::Continuum });
    let rungs = model.ladder(&Span::new(ratio, coarsest.map(Resolution::new), finest.map(Resolution::new))).unwrap();
    assert!(rungs.windows(2).all(|pair| model.mesh_size(&pair[1]) < model.mesh_size(&pair[0])));
    rungs.iter().map(|rung| rung.counts().to_vec()).collect()
}

/// The first rung that misses nothing in silence.
pub fn first_seeing(builder: ProblemBuilder) -> Vec<usize> {
    let problem = builder.build().unwrap();
    let model = Hierarchy::new(&problem, Estimand::Continuum);
    let rungs = model.ladder(&Span::new(2.0, None, None)).unwrap();
    rungs.iter().find(|rung| !matches!(model.resolves(rung), Resolves::No(_))).unwrap().counts().to_vec()
}

/// The first output on one grid of a run.
fn in_a_run(problem: &Problem, cells: &[usize]) -> f64 {
    let term = Term::single(Resolution::new(cells));
    Hierarchy::new(problem, Estimand::Continuum).replay(&term, 0, 0).unwrap()[0].outputs[0]
}

fn mapped() -> ProblemBuilder {
    channel(&[10.0, 16.0], "d").data("d", Data::new(&[50, 80], (1..=4000).map(f64::from).collect()))
}

#[test]
fn cells_are_near_cubes_in_space_or_in_correlation_lengths() {
    assert_eq!(ladder(channel(&[1.0; 3], "1"), 2.0, None, None)[..3], [[2; 3], [4; 3], [8; 3]]);
    assert_eq!(first_seeing(channel(&[16.0, 1.0], "1")), [64, 4]);
    let layered = channel(&[16.0, 1.0], "exp(g)").field("g", exponential(1.0, &[8.0, 0.25]), 0.0);
    assert_eq!(first_seeing(layered), [4, 8]);
    let sheet = first_seeing(channel(&[1e4, 1e4, 1.0], "1"));
    assert!(sheet[2] == 4 && sheet.iter().product::<usize>() <= 32768, "{sheet:?}");
}

#[test]
fn any_ratio_passes_through_the_data_and_then_its_multiples() {
    for ratio in [1.000_001, 1.2, 1.5, 2.0, 3.0, 7.3] {
        for coarsest in [None, Some(&[3, 4][..])] {
            let rungs = ladder(mapped(), ratio, coarsest, None);
            let data = rungs.iter().position(|cells| cells == &[50, 80]).unwrap();
            assert!(rungs[data..].iter().all(|cells| cells[0] % 50 == 0 && cells[1] == cells[0] / 50 * 80));
            assert_eq!(rungs[0], coarsest.unwrap_or(&[2, 2]));
            assert!(rungs.last().unwrap()[0] > 50_000);
        }
    }
    assert_eq!(first_seeing(mapped()), [100, 160]);
    assert_eq!(mapped().build().unwrap().default_cells(), [50, 80]);
}

#[test]
fn given_ends_are_kept() {
    let square = || channel(&[1.0, 1.0], "if(x < 0.3, 1, 2)");
    assert_eq!(ladder(square(), 2.0, Some(&[3, 1]), None)[..3], [[3, 1], [6, 2], [12, 4]]);
    assert_eq!(ladder(square(), 2.0, Some(&[5, 5]), Some(&[48, 40])), [[5, 5], [12, 10], [24, 20], [48, 40]]);
    assert_eq!(ladder(square(), 2.0, Some(&[7, 1]), Some(&[7, 1])), [[7, 1]]);
    assert_eq!(ladder(square(), 1e300, None, Some(&[9, 9])), [[2, 2], [9, 9]]);
}

#[test]
fn round_interfaces_fall_on_equal_cells() {
    let blocks = channel(&[1.0, 3.0], "if(x < 0.3, 1, 2) * if(y > 1, 5, 1)");
    for ratio in [1.5, 2.0] {
        let rungs = ladder(blocks.clone(), ratio, None, None);
        assert!(
            rungs.iter().filter(|cells| cells[0] > 20).all(|cells| cells[0] % 10 == 0 && cells[1] % 3 == 0),
            "{rungs:?}"
        );
    }
}

#[test]
fn nodes_move_onto_any_other_interface() {
    let layers = channel(&[2.0, 1.0], "if(x < 4e6 + 0.5074, 1, 100)").origin(&[4e6, 0.0]).build().unwrap();
    for cells in [4, 9, 32] {
        assert_close(in_a_run(&layers, &[cells, 3]), 1.0 / (0.5074 + 1.4926 / 100.0), 1e-7);
    }
    let wall = channel(&[1.0, 1.0], "if(abs(x - 0.97) < 1e-4, 1e-3, 1)").build().unwrap();
    for cells in [3, 8, 64] {
        assert_close(in_a_run(&wall, &[cells; 2]), 1.0 / (0.9998 + 0.2), 1e-7);
    }
    let over_data = channel(&[1.0], "d * if(x < 0.41, 1, 100)").data("d", Data::new(&[2], vec![1.0, 2.0]));
    assert_close(in_a_run(&over_data.build().unwrap(), &[8]), 1.0 / (0.41 + 0.09 / 100.0 + 0.5 / 200.0), 1e-9);
}

#[test]
fn thin_features_are_found_wherever_they_are_written() {
    let cube = |coefficient| channel(&[1.0; 3], coefficient);
    let ball = "(x - 0.37)^2 + (y - 0.52)^2 + (z - 0.81)^2";
    let amplitude = normal(0.0, 1.0);
    let cases = [
        (cube("if(abs(x - 0.31) < 1e-4, 1e-3, 1)"), [2e-4, 1.0, 1.0]),
        (cube("if(y < 0.6, 1, if(y < 0.605, 2, 3))"), [1.0, 0.005, 1.0]),
        (cube("if(z < 0.002, 9, 1)"), [1.0, 1.0, 0.002]),
        (cube("1 + 9 * (x > 0.3 and x < 0.31 and y > 0.5 and y < 0.52 and z > 0.7 and z < 0.74)"), [0.01, 0.02, 0.04]),
        (cube("if(abs(x + y - 0.9) < 0.005, 9, 1)"), [0.01, 0.01, 1.0]),
        (cube("2 + sin(200 * y)"), [1.0, 0.0105, 1.0]),
        (cube("1").source(formula(&format!("x + ({ball} < 0.005^2)"))), [0.01; 3]),
        (cube("1").scalar("a", amplitude).source(formula(&format!("1 + a * exp(-({ball}) / 2e-4)"))), [0.024; 3]),
        (cube("1").output("near", integral(&format!("u * exp(-({ball}) / 2e-5)"))), [0.0075; 3]),
        (cube("1").boundary(Face::YMax, inflow("max(abs(x - 0.2), abs(z - 0.7)) < 0.004 * y")), [0.008, 1.0, 0.008]),
        (cube("exp(g)").field("g", exponential(1.0, &[1.0]), formula("-5 * (z > 0.5 and z < 0.51)")), [1.0, 1.0, 0.01]),
    ];
    for (case, (builder, widths)) in cases.into_iter().enumerate() {
        let cells = first_seeing(builder);
        for (&count, width) in cells.iter().zip(widths) {
            let across = count as f64 * width;
            assert!(across > 1.7 && across < if width < 1.0 { 6.0 } else { 100.0 }, "case {case}: {cells:?}");
        }
    }
}

#[test]
fn the_travel_of_a_random_interface_is_a_feature() {
    let depth = uniform(0.26, 0.28);
    let cells = first_seeing(channel(&[1.0, 1.0], "if(x < a, 1, 9)").scalar("a", depth));
    assert!((100..=400).contains(&cells[0]), "{cells:?}");
}

/// The sizes are those in the table of `docs/theory/grids.md`, at places halfway between the lines that are searched.
#[test]
fn the_smallest_documented_features_are_found() {
    let sizes = [[2e-5, 1e-4, 2e-5, 2e-5], [3e-4, 4e-4, 3e-3, 4e-2], [1e-3, 2e-3, 1e-2, 0.12]];
    for (dim, [layer, inclusion, bump, spot]) in (1..=3).zip(sizes) {
        let square = ["(x - 0.25)^2", "(y - 0.5)^2", "(z - 0.75)^2"][..dim].join(" + ");
        let plane = ["x", "x + y", "x + y + z"][dim - 1];
        for (source, width) in [
            (format!("exp(-(2 * ({plane} - 0.75) / {layer})^8)"), layer),
            (format!("{square} < ({inclusion} / 2)^2"), inclusion),
            (format!("1 + exp(-({square}) / (2 * {bump}^2))"), 2.36 * bump),
            (format!("x + exp(-(({square}) / ({spot} / 2)^2)^4)"), spot),
        ] {
            let cells = first_seeing(channel(&vec![1.0; dim], "1").source(formula(&source)));
            assert!(cells[0] as f64 * width > 1.0, "{source}: {cells:?}");
        }
    }
}

#[test]
fn absurd_lengths_still_give_a_ladder() {
    for (size, length) in [([1e30, 1e-30], 1.0), ([1.0, 1.0], 1e-320), ([1.0, 2.0], 1e300)] {
        let rungs = ladder(channel(&size, "exp(g)").field("g", exponential(1.0, &[length]), 0.0), 2.0, None, None);
        assert!(rungs.len() > 8 && rungs[0] == [2, 2], "{rungs:?}");
    }
}

#[test]
fn wide_shapes_ask_for_no_fine_grid() {
    for coefficient in [
        "if((x - 0.48)^2 + (y - 0.51)^2 + (z - 0.5)^2 < 0.3^2, 10, 1)",
        "if(x + y + 0.3 * z < 1.01, 10, 1)",
        "if(x < 0.5, if(y < 0.5, 1, 2), if(z < 0.5, 3, 4))",
        "1 + abs(x - 0.01) + max(y, 0.6) + z^2",
        "1 + exp(2*a*sin(pi*x)*cos(pi*y)*sin(pi*z) + 2*b*cos(4*pi*x)*sin(4*pi*y)*sin(4*pi*z))",
        "if(x < 0.5 + 0.2 * a, 1, 2) + if(x < 0.5 + 0.2 * b, 1, 2)",
    ] {
        let law = uniform(-1.0, 1.0);
        let cells = first_seeing(channel(&[1.0; 3], coefficient).scalar("a", law.clone()).scalar("b", law));
        assert!(cells.iter().all(|&count| count <= 16), "{coefficient}: {cells:?}");
    }
}

#[test]
fn correlation_lengths_are_resolved_in_two_steps() {
    let problem = channel(&[1.0], "exp(g)").field("g", exponential(1.0, &[0.01]), 0.0).build().unwrap();
    let resolves = |truth, cells| Hierarchy::new(&problem, truth).resolves(&Resolution::new([cells]));
    assert!(matches!(resolves(Estimand::Continuum, 32), Resolves::No(what) if what.contains("`g`")));
    assert!(matches!(resolves(Estimand::Continuum, 128), Resolves::Partly(_)));
    assert_eq!(resolves(Estimand::Continuum, 256), Resolves::Yes);
    assert_eq!(resolves(Estimand::FinestGrid, 32), Resolves::Yes);
}

#[test]
fn a_point_between_nodes_converges_steadily() {
    let problem = Problem::builder(&[1.0, 1.0]).boundary(None, value("exp(3*x) * cos(3*y)"));
    let problem = problem.output("there", point(vec![0.37, 0.29])).build().unwrap();
    assert_second_order(
        &[16, 32, 64, 128].map(|cells| in_a_run(&problem, &[cells; 2]) - 1.11_f64.exp() * 0.87_f64.cos()),
    );
}

#[test]
fn a_point_is_not_interpolated_across_an_interface() {
    let rod = Problem::builder(&[1.0]).coefficient(formula("if(x < 0.5, 1, 3)")).boundary(None, value("x"));
    assert_close(in_a_run(&rod.output("near", point(vec![0.48])).build().unwrap(), &[8]), 0.72, 1e-12);
}

/// Each of these sits at 0.25 on 4, 8, 16 and 32 equal cells.
#[test]
fn a_flat_front_is_a_feature_however_it_is_written() {
    let square = |coefficient| channel(&[1.0, 1.0], coefficient);
    let mean = formula("x - 0.26");
    let cases = [
        (square("2 + tanh((x - 0.26) / 1e-3)"), 2e-3),
        (square("10^erf((x - 0.26) / 1e-4) * (1 + y)"), 2e-4),
        (square("max(1, min(2, 1e3 * (x - 0.259)))"), 1e-3),
        (square("if(x < 0.26 + 0.004 * y, 1, 100)"), 2e-3),
        (square("if(g > 0, 1, 100)").field("g", exponential(1e-6, &[1.0]), mean), 1e-3),
    ];
    for (case, (builder, width)) in cases.into_iter().enumerate() {
        let across = first_seeing(builder)[0] as f64 * width;
        assert!((0.7..4.0).contains(&across), "case {case}: {across}");
    }
    let moving = square("2 + tanh((x - a) / 1e-4)").scalar("a", uniform(0.2, 0.8));
    assert!(first_seeing(moving)[0] <= 16);
    assert!(first_seeing(square("1 + sqrt(abs(x - 0.26)) + sqrt(y)"))[0] <= 32);
}

#[test]
fn nodes_move_onto_a_plane_that_a_name_hides() {
    let square = |coefficient| channel(&[1.0, 1.0], coefficient);
    for builder in [
        square("if(x + dip * y < 0.26, 1, 100)").parameter("dip", 0.0),
        square("if(g < 0, 1, 100)").field("g", exponential(0.0, &[1.0]), formula("x - 0.26")),
    ] {
        assert_close(in_a_run(&builder.build().unwrap(), &[8, 8]), 1.0 / 0.2674, 1e-9);
    }
    let tops = Problem::builder(&[1.0, 1.0]).data("top", Data::new(&[2, 1], vec![0.26, 0.51]));
    let tops = tops.boundary(None, value("0")).output("below", integral("y < top"));
    assert_close(in_a_run(&tops.build().unwrap(), &[4, 8]), 0.385, 1e-9);
}
